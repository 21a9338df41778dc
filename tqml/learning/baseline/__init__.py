"""What is usual for one joint, learned from its curves without labels."""
