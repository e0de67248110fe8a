"""AES-128 on four blocks an instruction, for processors that have VAES with AVX-512.

Crypto-PAn wants one bit from each of many like blocks. Handing those to a library takes several
times as long as making and using them in registers. The routine is compiled on the machine that
runs it, in some milliseconds, so the image need not assume a processor.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

from sensord.kernels.arrays import Ints

_VECTORS = 8  # So many go through each round together, which keeps the processor busy.
STEP = 4 * _VECTORS
_FEATURES = "aes", "vaes", "avx512f", "avx512bw"
_ROUND_CONSTANTS = 1, 2, 4, 8, 16, 32, 64, 128, 27, 54  # FIPS 197, section 5.2.


@functools.cache
def is_available() -> bool:
    from llvmlite import binding

    try:
        return all(map(binding.get_host_cpu_features().get, _FEATURES))
    except RuntimeError:  # LLVM cannot tell.
        return False


def first_bits(key: bytes, pad: bytes, masks: Ints, words: Ints) -> None:
    """Replace each word by the first bits of some encrypted blocks, one for each mask.

    A block is the `pad`, with the word's bits under the mask in place of its own first 64.
    Both arrays are contiguous, and the words are a multiple of `STEP`.
    """
    _compiled()(key, pad, masks.ctypes.data, len(masks), words.ctypes.data, len(words) // STEP)


@functools.cache
def _compiled() -> Callable[..., None]:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    features = ",".join(f"+{name}" for name in _FEATURES)
    machine = binding.Target.from_default_triple().create_target_machine(features=features)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(_source()), machine)
    engine.finalize_object()
    pointer, count = ctypes.c_void_p, ctypes.c_int64
    signature = ctypes.CFUNCTYPE(None, pointer, pointer, pointer, count, pointer, count)
    function: Any = signature(engine.get_function_address("first_bits"))
    function.engine = engine  # It owns the code.
    return function  # type: ignore[no-any-return]


def _source() -> str:
    """In LLVM's language. A vector of eight words is four blocks, each with its first half even."""
    from llvmlite import ir
    from numba.core.cgutils import alloca_once_value, for_range, get_or_insert_function

    word, quarter = ir.IntType(64), ir.IntType(32)
    block, four, blocks = (ir.VectorType(word, count) for count in (2, 4, 8))
    kinds = block.as_pointer(), block.as_pointer(), word.as_pointer(), word, four.as_pointer(), word
    function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), kinds), "first_bits")
    code = ir.IRBuilder(function.append_basic_block())
    key_at, pad_at, masks, mask_count, words, steps = function.args

    def call(name: str, first: Any, *rest: Any) -> Any:
        kind = ir.FunctionType(first.type, [each.type for each in (first, *rest)])
        return code.call(get_or_insert_function(code.module, kind, f"llvm.{name}"), [first, *rest])

    def pick(vector: Any, *places: int) -> Any:
        """A place past the end gives zero."""
        order = ir.VectorType(quarter, len(places))(places)
        return code.shuffle_vector(vector, vector.type(None), order)

    keys, quarters = [code.load(key_at, align=1)], ir.VectorType(quarter, 4)
    for constant in _ROUND_CONSTANTS:
        mixed = call("x86.aesni.aeskeygenassist", keys[-1], ir.IntType(8)(constant))
        key = code.bitcast(keys[-1], quarters)
        key = code.xor(key, pick(key, 4, 0, 1, 2))
        key = code.xor(key, pick(key, 4, 4, 0, 1))
        key = code.xor(key, pick(code.bitcast(mixed, quarters), 3, 3, 3, 3))
        keys.append(code.bitcast(key, block))
    pad, first, *middle, last = (
        pick(each, *(0, 1) * 4) for each in (code.load(pad_at, align=1), *keys)
    )

    with for_range(code, steps) as step:
        start = code.mul(step.index, word(_VECTORS))
        places = [code.gep(words, [code.add(start, word(at))]) for at in range(_VECTORS)]
        halves = (call("bswap.v4i64", code.load(place, align=8)) for place in places)
        differing = [code.xor(pick(half, 0, 4, 1, 4, 2, 4, 3, 4), pad) for half in halves]
        gathered = [alloca_once_value(code, blocks(None)) for _ in places]
        with for_range(code, mask_count) as turn:
            mask = call("bswap.i64", code.load(code.gep(masks, [turn.index])))
            mask = pick(code.insert_element(block(None), mask, word(0)), *(0, 1) * 4)
            states = [code.xor(code.xor(pad, first), code.and_(each, mask)) for each in differing]
            for key in middle:
                states = [call("x86.aesni.aesenc.512", state, key) for state in states]
            states = [call("x86.aesni.aesenclast.512", state, last) for state in states]
            for state, bits in zip(states, gathered, strict=True):
                bit = code.and_(code.lshr(state, blocks(7)), blocks(1))
                code.store(code.or_(code.shl(code.load(bits), blocks(1)), bit), bits)
        for place, bits in zip(places, gathered, strict=True):
            code.store(pick(code.load(bits), 0, 2, 4, 6), place, align=8)
    code.ret_void()
    return str(code.module)
