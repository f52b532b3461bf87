"""Compiles the kernels. Where that fails, as without a compiler, the package runs on NumPy."""

import zlib
from contextlib import suppress
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

#: Fused multiply-adds would round differently on different processors, and the ranks that hold one
#: multiplier must get the same bits. Without traps or errno, more loops can be vectorised.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-trapping-math", "-fno-math-errno", "-fno-wrapv"]
#: A cluster's modules may set these, but one build must run on all of its nodes.
FOR_THIS_PROCESSOR = {"-march=native", "-mcpu=native", "-xHost"}


class Portable(build_ext):
    def build_extensions(self):
        words = getattr(self.compiler, "compiler_so", [])
        words[:] = [word for word in words if word not in FOR_THIS_PROCESSOR]
        super().build_extensions()

    def run(self):
        super().run()
        # Within a clone, `python -m mpignep` runs the clone and not what pip installed from it.
        with suppress(Exception):
            self.copy_extensions_to_source()


KERNELS = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        define_macros=[("SOURCE_SUM", str(zlib.crc32(source.read_bytes())))],
        extra_compile_args=FLAGS,
        optional=True,
    )
    for source in sorted(Path("mpignep").rglob("*.pyx"))
]
setup(ext_modules=KERNELS, cmdclass={"build_ext": Portable})
