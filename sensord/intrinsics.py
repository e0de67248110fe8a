"""Two machine instructions that kernels need and numba cannot express."""

from collections.abc import Callable
from typing import Any

from sensord.jit import intrinsic


def _address(context: Any, builder: Any, signature: Any, arguments: Any, pointer: Any) -> Any:
    """Of `array[row]`, unchecked."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = arguments[1]
    if signature.args[0].ndim > 1:
        row = builder.mul(row, builder.extract_value(array.shape, 1))
    return builder.bitcast(builder.gep(array.data, [row]), pointer)


def _emit_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    from llvmlite import ir

    address = _address(context, builder, signature, arguments, ir.IntType(8).as_pointer())
    flags = [ir.IntType(32)(flag) for flag in (0, 3, 1)]  # To read, into every cache, as data.
    kind = ir.FunctionType(ir.VoidType(), [each.type for each in (address, *flags)])
    hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
    builder.call(hint, [address, *flags])


def _emit_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    from llvmlite import ir
    from numba.core import cgutils

    if context.enable_boundscheck:
        size = context.make_array(signature.args[0])(context, builder, arguments[0]).nitems
        for byte in arguments[1], builder.add(arguments[1], size.type(3)):
            cgutils.do_boundscheck(context, builder, byte, size)
    address = _address(context, builder, signature, arguments, ir.IntType(32).as_pointer())
    return builder.load(address, align=1)


# Asks the processor for `array[row]` ahead of its use. It reads nothing, so any row is safe.
prefetch: Callable[[Any, int], None] = intrinsic("void", _emit_prefetch)

# The four bytes at `data[at]`, little-endian like every processor that numba supports.
load32: Callable[[Any, int], int] = intrinsic("uint32", _emit_load)
