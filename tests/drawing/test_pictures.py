import io
import struct
from functools import cache
from xml.etree import ElementTree

import pytest
from rich.console import Console

import qknit
from qknit.drawing.scene import text_width
from qknit.drawing.style import CUT, MAX_HEIGHT, MAX_TEXT_LINES, MAX_WIDTH
from qknit.drawing.views import VIEWS
from tests.places import EXAMPLES

LONG = "a_name_that_is_far_too_long_" * 8
AWKWARD = {
    "empty": "qubits q[3]",
    "only a phase": "qubits q[1]; gphase(0.3)",
    "deep": "qubits q[2]; param t; for k in 0..2000 { rx(t) q; cx q[0], q[1] }",
    "folded": "qubits q[3]; param t; for k in 0..40 { rx(t) q; cx q[0], q[2]; cut q[0] }",
    "staircase": "qubits q[300]; h q[0]; cx q[0..299], q[1..300]",
    "all to all": "qubits q[30]; h q; for i in 0..30 { for j in 0..i { cz q[i], q[j] } }; blocks of 1",
    "all unlike": "qubits q[200]; for i in 0..200 { for k in 0..i % 40 { h q[i] } }; blocks of 1",
    "tallest": "qubits q[66]; h q; cz q[0..65], q[1..66]; cut q[3]; blocks of 10",
    "long names": f"qubits {LONG}[12]; param {LONG}t; gate {LONG}g = [[0, 1], [1, 0]]; {LONG}g {LONG}; "
    + f"rx({LONG}t) {LONG}; cz {LONG}[0..11], {LONG}[1..12]; cut cz {LONG}[0], {LONG}[5]; "
    + "; ".join(f"block {LONG}{k} = {LONG}[{k}]" for k in range(12)),
}
NAMES = [*AWKWARD, *sorted(path.name for path in EXAMPLES.glob("*.qk")), "ring 64", "ring 1024"]


@cache
def program_named(name):
    if name in AWKWARD:
        return qknit.parse(AWKWARD[name])
    if name.endswith(".qk"):
        return qknit.load(EXAMPLES / name)
    return qknit.load(EXAMPLES / "ring.qk", {"n": int(name.split()[1])})


def words_in(name, view="circuit"):
    return " ".join(label.text for label in VIEWS[view].scene(program_named(name)).labels)


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("name", NAMES)
def test_every_picture_is_within_the_bounds_and_holds_its_shapes(name, view):
    scene = VIEWS[view].scene(program_named(name))
    assert scene.width <= MAX_WIDTH
    assert scene.height <= MAX_HEIGHT

    points = [point for line in scene.lines for point in (line.start, line.end)]
    for box in scene.boxes:
        points += [(box.centre.x + side * box.width / 2, box.centre.y + side * box.height / 2) for side in (-1, 1)]
    for label in scene.labels:
        left = label.position.x - (text_width(label.text) / 2 if label.centred else 0)
        points += [(left, label.position.y), (left + text_width(label.text), label.position.y)]
    assert all(0 <= x <= scene.width and 0 <= y <= scene.height for x, y in points)


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("name", NAMES)
def test_every_text_is_within_the_bounds(name, view):
    for width in (40, 100):
        lines = str(qknit.draw(program_named(name), view=view, width=width)).splitlines()
        assert max(map(len, lines)) <= width
        assert len(lines) <= MAX_TEXT_LINES


def test_detail_gives_way_to_size_and_the_picture_says_so():
    folded = words_in("ring.qk")
    assert folded.count("q[11]") > 1
    assert folded.count("theta") == 4 * 3 * 12
    assert "left out" not in folded

    without_angles = words_in("ring 64")
    assert "theta" not in without_angles
    assert without_angles.split().count("ry") == 4 * 64
    assert "Angles are left out" in without_angles

    for view in VIEWS:
        summary = words_in("ring 1024", view)
        assert "summarised by fragment" in summary
        assert "1,024 qubits, 18,432 gates, 171 fragments and 513 cuts" in summary
        assert "fragments 0 to 169, each" in summary
    assert "6 qubits; 105 gates (42 rx, 24 ry, 24 rz, 15 cz); cut at 6 gates" in words_in("ring 1024")
    assert "Not listed: 100 more fragments." in words_in("all unlike")


def test_a_fold_loses_no_gate_and_no_tensor():
    program = program_named("folded")
    text = str(qknit.draw(program, width=80))
    assert (text.count("rx(t)"), text.count("─✂─"), text.count("●")) == (120, 40, 40)

    counted = sum(int(line.split()[2]) for line in str(qknit.draw(program, view="network")).splitlines())
    scene = VIEWS["network"].scene(program)
    assert len(scene.boxes) == counted
    assert sum(label.text == "q[0]" for label in scene.labels) > 1


def test_a_png_fits_a_screen(tmp_path):
    pytest.importorskip("matplotlib")
    qknit.draw(program_named("ring 64"), tmp_path / "ring.png")
    width, height = struct.unpack(">II", (tmp_path / "ring.png").read_bytes()[16:24])
    assert width <= 1.5 * MAX_WIDTH
    assert height <= 1.5 * MAX_HEIGHT


def test_an_svg_has_its_own_background(tmp_path):
    assert qknit.draw(program_named("bell.qk"), tmp_path / "bell.svg") is None
    svg = ElementTree.parse(tmp_path / "bell.svg").getroot()
    assert svg[0].get("fill") == "#ffffff"
    assert float(svg[0].get("width")) >= float(svg.get("width")) - 1


@pytest.mark.parametrize("view", VIEWS)
def test_a_drawing_is_coloured_in_a_terminal_and_a_picture_in_a_notebook(view):
    drawing = qknit.draw(program_named("mixed_cuts.qk"), view=view, width=80)
    terminal = Console(file=io.StringIO(), force_terminal=True, color_system="truecolor", no_color=False, width=80)
    terminal.print(drawing)
    assert "38;2;{};{};{}m".format(*bytes.fromhex(CUT[1:])) in terminal.file.getvalue()
    assert ElementTree.fromstring(drawing._repr_html_())[0].tag.endswith("svg")


def test_a_large_program_is_small_in_a_notebook():
    html = program_named("ring 1024")._repr_html_()
    assert "summarised by fragment" in html
    assert len(html) < 100_000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"view": "fragment"}, "Did you mean 'fragments'"),
        ({"width": 10}, "from 40 up"),
        ({"path": "bell.gif"}, "must end in"),
        ({"veiw": "network"}, "Did you mean 'view'"),
    ],
)
def test_wrong_arguments(arguments, message):
    with pytest.raises(qknit.InputError, match=message):
        qknit.draw(program_named("bell.qk"), **arguments)
