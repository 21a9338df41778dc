# From the repository's root: docker build -f serving/Dockerfile -t tqml .
FROM python:3.11-slim

RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml requirements.lock README.md LICENSE /src/
COPY tqml /src/tqml
RUN pip install --no-cache-dir -c /src/requirements.lock '/src[opcua,postgres]' && rm -r /src

RUN useradd --create-home --uid 10001 tqml && install -d -o tqml /var/lib/tqml
USER tqml
WORKDIR /home/tqml
ENV TQML_HOME=/var/lib/tqml NUMBA_CACHE_DIR=/home/tqml/.cache/numba
# Compile the kernels now, not at each container's start.
RUN tqml simulate --count 1 --out /tmp/warm \
    && tqml judge /tmp/warm/curves.jsonl --home /tmp/warm/home && rm -r /tmp/warm

VOLUME /var/lib/tqml
EXPOSE 8000
HEALTHCHECK --start-period=2m CMD ["python", "-m", "tqml.service.healthcheck", "8000"]
ENTRYPOINT ["tqml"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8000"]
