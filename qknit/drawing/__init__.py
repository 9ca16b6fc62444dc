"""Pictures of programs, as text for a terminal and as SVG, PNG or PDF.

Every picture has a bounded size. A long one is folded into rows, as a paragraph is into lines, and one that would
still be too large to read gives way to a summary by fragment, and says so.

What is drawn
    views       `Drawing`, and the table of the three views
    circuit     the view of gates on wires, as a picture; circuit_text has it as text
    fragments   the view of the graph of fragments
    network     the view of the tensor network
    summary     the table of fragments that stands in for a view that is too large
Where it goes
    diagram     a circuit's gates in columns and rows, with as much detail as there is room for
    packing     the choice of each gate's column
What it is drawn with
    style       colours and the bounds on size
    text        lines of coloured text
    scene       a picture as a list of shapes
    rendering   a scene as SVG, and as a file
"""
