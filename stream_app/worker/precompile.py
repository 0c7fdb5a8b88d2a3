"""Compile all that a worker runs. The Docker image does so as it is built."""

from stream_app.core.precompile import compile_kernels
from stream_app.settings import Settings
from stream_app.stores.redis.packing import compile_packing
from stream_app.worker.columns import compile_intake


def compile_worker(settings: Settings) -> None:
    compile_kernels(settings)
    compile_intake()
    compile_packing()


if __name__ == "__main__":
    compile_worker(Settings())
