# From the root of the repository: docker build --file deploy/Dockerfile --tag hopwatch .
FROM python:3.11.13-slim-bookworm

ENV PATH=/opt/hopwatch/bin:$PATH
RUN python3 -m venv /opt/hopwatch

COPY LICENSE README.md constraints.txt pyproject.toml /usr/src/hopwatch/
COPY sketches /usr/src/hopwatch/sketches
COPY stream_app /usr/src/hopwatch/stream_app
RUN pip install --no-cache-dir --constraint /usr/src/hopwatch/constraints.txt /usr/src/hopwatch

# numba reads only a cache that it can write. It keys the cache by processor, so on another
# processor a worker compiles again as it starts, and never runs code that does not fit.
ENV NUMBA_CACHE_DIR=/var/cache/hopwatch
RUN install --directory --owner 10001 --group 10001 /var/cache/hopwatch
USER 10001:10001
RUN python -m stream_app.worker.precompile

ENV HOPWATCH_HOST=0.0.0.0 HOPWATCH_PORT=8040
EXPOSE 8040
ENTRYPOINT ["hopwatch"]
CMD ["worker"]
