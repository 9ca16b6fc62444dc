"""The colours of all pictures, and the bounds on their size."""

INK = "#333333"
FAINT_INK = "#6b6b6b"
PAPER = "#ffffff"
FRAME = "#d0d7de"
CUT = "#d62728"
# There is no red among these, because red marks the cuts.
FRAGMENT_COLOURS = ("#1f77b4", "#e68a00", "#2ca02c", "#9467bd", "#17a2b8", "#8c564b", "#d667b5", "#7f7f22")
_TINT_STRENGTH = 0.16

# In pixels. A picture is no wider than a notebook's cell, and no higher than a few screens.
MAX_WIDTH = 1000
MAX_HEIGHT = 2400
PADDING = 16  # between the frame and what is drawn
FONT_SIZE = 12
CHARACTER_WIDTH = 0.61 * FONT_SIZE  # of the common monospace fonts
LINE_HEIGHT = 18  # of running text

# Of text for a terminal.
MIN_TEXT_WIDTH = 40
MAX_TEXT_LINES = 300

PREVIEW_QUBITS = 12  # how many are drawn below the summary of a picture that is too large
_LONGEST_NAME = 18  # characters; every built-in gate's name fits


def fragment_colour(fragment: int) -> str:
    """The colour of the fragment with this number. The colours repeat."""
    return FRAGMENT_COLOURS[fragment % len(FRAGMENT_COLOURS)]


def tint(colour: str) -> str:
    """A pale form of a colour, on which dark text is easy to read."""
    channels = bytes.fromhex(colour.removeprefix("#"))
    pale_channels = [round(255 - _TINT_STRENGTH * (255 - channel)) for channel in channels]
    return "#" + bytes(pale_channels).hex()


def shortened(name: str) -> str:
    """A name that is short enough to draw. Its end is kept, because that is where an index stands.

    >>> shortened("q[3]"), shortened("a_very_long_register[12]")
    ('q[3]', 'a_very_l…ister[12]')
    """
    if len(name) <= _LONGEST_NAME:
        return name
    half = _LONGEST_NAME // 2
    return f"{name[: half - 1]}…{name[-half:]}"
