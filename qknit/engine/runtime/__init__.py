"""Turns a graph of tensor products into numbers, for many rows at a time.

A circuit's contraction is thousands of products of tiny tensors. Calling NumPy for each would spend nearly all of the
time in Python. So the graph is written out once as a *tape*, a flat list of steps, and one compiled kernel plays the
whole tape for 8 or 16 rows at once:

    graph ──tape──▶ steps on addresses ──lowering──▶ records of integers ──kernel──▶ numbers

Words
-----
row
    One set of inputs. What no row affects is *shared*, and is computed once for each call.
column
    One slice of one row. Without slices, a column is a row.
lane
    One place in a processor's SIMD vector. One instruction does the same arithmetic in every lane.
tile
    The columns that lie side by side in the lanes.
job
    The tiles that one thread takes at a time.
float
    One real number. Sizes and addresses in memory count floats, and a complex entry takes two.
adjoint
    The derivative of the final real number by a tensor. An output's adjoint is its *cotangent*.

Modules, in the order in which to read them
-------------------------------------------
rows, meter, resources
    What a caller provides: the rows, a counter of work, and the limits.
steps, ordering, tape, reverse, arena
    Recording: the steps, their order, the forward pass, the reverse pass, and the tensors' addresses.
loops, records, kernel, product_loops, rescaling_loop, lowering, blas, direct, player
    Playing one stage of a tape: small steps in the lane kernel, and large ones by BLAS. NumPy plays a small stage
    that is needed only once.
timing, schedule
    What a tape will cost, and so how many lanes and threads it gets.
wiring, rescaling, memory, executor
    Running a whole tape: from the caller's feeds, through jobs on threads, to outputs and gradients.
"""
