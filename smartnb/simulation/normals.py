"""Standard normals in single precision, and the working memory that keeps drawing them quick."""

import math
import threading

import numpy as np
from numpy.typing import DTypeLike

COARSE = 2**14  # below this, 32 random bits resolve a uniform too coarsely for the far tail
KEPT = 2**22  # bytes; a larger buffer is made anew each time, and so is given back afterwards
_own = threading.local()


def buffer(name: str, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> np.ndarray:
    """An array of any content, which is this thread's until it next asks for the same `name`."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size > KEPT:
        return np.empty(shape, dtype)
    if name not in vars(_own) or len(vars(_own)[name]) < size:
        vars(_own)[name] = np.empty(size + size // 2, np.uint8)
    return np.ndarray(shape, dtype, vars(_own)[name])


def standard_normals(count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` independent standard normals, by the Box-Muller transform.

    NumPy's ziggurat makes one normal at a time, whereas its log, sin and cos work on whole vector
    registers. Drawing is most of the cost of power, which makes the difference worth having.
    The result is a buffer, which the thread's next call overwrites.
    """
    pairs = (count + 1) // 2
    bits = rng.bit_generator.random_raw(pairs).view(np.uint32)
    uniforms = buffer("uniforms", (2, pairs))
    uniforms[...] = bits.reshape(2, pairs)
    radius, angle = uniforms
    radius += 0.5
    # The smallest uniforms make the largest normals. Given that it is small a uniform is still
    # uniform, so those are drawn again with all 53 bits, and the tail is not cut short.
    if radius.min(initial=COARSE) < COARSE:
        far = np.flatnonzero(radius < COARSE)
        radius[far] = (1 - rng.random(len(far))) * COARSE
    radius *= 2.0**-32
    np.log(radius, out=radius)
    radius *= -2
    np.sqrt(radius, out=radius)
    angle *= 2 * np.pi * 2.0**-32
    normals = buffer("normals", (2, pairs))
    np.cos(angle, out=normals[0])
    np.sin(angle, out=normals[1])
    normals *= radius
    return normals.ravel()[:count]
