"""A step as a *record* of integers, which `lowering` writes and `kernel` plays."""

from itertools import product
from typing import NamedTuple

# The fields of a record. Addresses and strides count floats.
OPCODE = 0  # of a product, its place in PRODUCT_FORMS; of any other step, one of the negative opcodes below
OUT_ADDRESS = 1
A_ADDRESS = 2  # a is the first operand, or the only one
B_ADDRESS = 3
ACCUMULATE = 4  # 1 to add to out, and 0 to overwrite it
B_IS_SHARED = 5  # 1 if a row step reads b from the shared memory
MULTIPLY_ADDS = 6  # for each line of the outer table
OUTER_START = 7  # each table is a run of lines of the stage's one array of offsets
OUTER_COUNT = 8
INNER_START = 9
INNER_COUNT = 10
SUMMED_START = 11
SUMMED_COUNT = 12
A_STRIDE_M = 13  # from one m of a block to the next
OUT_STRIDE_M = 14
B_STRIDE_N = 15  # from one n to the next
OUT_STRIDE_N = 16
RECORD_LENGTH = 17
FLOAT_COUNT = INNER_COUNT  # a step that is no product has no tables, and keeps the size of its tensor here

# The opcodes of the steps that are no products.
CONJUGATE = -1
RESCALE = -2
ZERO = -3


class ProductForm(NamedTuple):
    """One compiled form of out[m, n] = Σₖ a[m, k] · b[k, n]."""

    a_real: bool
    b_real: bool
    out_real: bool
    m: int  # the sides of the block of totals; a larger block uses each entry that it loads more often
    n: int


def _all_forms() -> list[ProductForm]:
    real_tensors = [  # whether a, b and out are real
        (False, False, False),
        (False, True, False),
        (True, False, False),
        (True, True, True),
        (False, False, True),  # the real part of a complex product, which is a real tensor's adjoint
    ]
    forms = []
    for (a_real, b_real, out_real), m, n in product(real_tensors, (1, 2), (1, 2)):
        forms.append(ProductForm(a_real=a_real, b_real=b_real, out_real=out_real, m=m, n=n))
    for m, n in ((4, 2), (2, 4)):
        forms.append(ProductForm(a_real=False, b_real=False, out_real=False, m=m, n=n))
    return forms


PRODUCT_FORMS = _all_forms()
