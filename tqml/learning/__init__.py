"""What is learned from curves: the general model, baselines, labels and estimates."""
