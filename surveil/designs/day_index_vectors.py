"""Two steps on LANES words at once. LLVM turns them into whatever vectors the processor has.

Neither checks bounds, even under NUMBA_BOUNDSCHECK.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from surveil.designs.day_index import DAY_BITS, IN_BUCKET, LANES

# For each mask of lanes, how many are set, and which, followed by zeros.
_SET = [[lane for lane in range(LANES) if mask >> lane & 1] for mask in range(1 << LANES)]
COUNT_LANES = np.array([len(lanes) for lanes in _SET])
SET_LANES = np.array([lanes + [0] * (LANES - len(lanes)) for lanes in _SET], np.int32).ravel()


def _covering_lanes(_context: Any, words: Any, _at: Any, _day: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        word = builder.load(_vector_at(context, builder, words, *arguments[:2]), align=4)
        day = _spread(builder, arguments[2], word.type)
        first = builder.and_(builder.lshr(word, word.type(DAY_BITS)), word.type(IN_BUCKET))
        last = builder.and_(word, word.type(IN_BUCKET))
        inside = builder.and_(
            builder.icmp_signed("<=", first, day), builder.icmp_signed("<=", day, last)
        )
        return builder.zext(builder.bitcast(inside, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(words, types.int64, types.int64), generate


def _put_lanes(_context: Any, array: Any, _at: Any, table: Any, _row: Any, _plus: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        target, at, source, row, plus = arguments
        begin = builder.mul(row, row.type(LANES))
        values = builder.load(_vector_at(context, builder, table, source, begin), align=4)
        values = builder.add(values, _spread(builder, plus, values.type))
        builder.store(values, _vector_at(context, builder, array, target, at), align=4)

    return types.void(array, types.int64, table, types.int64, types.int64), generate


def _vector_at(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return builder.bitcast(builder.gep(data, [at]), vector.as_pointer())


def _spread(builder: Any, value: Any, vector: Any) -> Any:
    lane = ir.IntType(32)
    one = builder.insert_element(vector(None), builder.trunc(value, vector.element), lane(0))
    return builder.shuffle_vector(one, one, ir.VectorType(lane, LANES)(None))


# covering_lanes(words, at, day) has bit n set when words[at + n] covers that day of its bucket.
covering_lanes = intrinsic(_covering_lanes)
# put_lanes(array, at, table, row, plus) sets LANES elements from `at` to the table's row + plus.
put_lanes = intrinsic(_put_lanes)
