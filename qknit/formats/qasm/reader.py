"""Reads OpenQASM 2, and the circuit part of OpenQASM 3, into a Program.

There is a method ``do_RULE`` for each statement of grammar/qasm.lark. Loops and branches on constants are unrolled.
Barriers and delays are checked and then dropped. The statements that define and apply gates are in `gate_statements`,
and the quick way through the simplest of them is in `plain_statements`.
"""

import re
from pathlib import Path

from lark import Token

from qknit.circuit.program import Program, Variable
from qknit.formats.files import read_text
from qknit.formats.qasm.expressions import QasmExpressions
from qknit.formats.qasm.gate_statements import UNSUPPORTED
from qknit.formats.qasm.operands import MIXED_QUBITS
from qknit.formats.qasm.plain_statements import PlainStatements
from qknit.formats.qasm.pragmas import note_dropped
from qknit.formats.qasm.standard_gates import STANDARD_INCLUDES, VENDOR_INCLUDES
from qknit.formats.qasm.variables import ClassicalVariables
from qknit.formats.reading.source import Source, SyntaxNode, SyntaxTree
from qknit.formats.reading.syntax import children, parse_tree
from qknit.formats.reading.values import Qubits

_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
_WORD_AFTER_A_WORD = re.compile(r"[\w)\]]\s+(?!(?:dt|[nuµμm]?s)\b(?!\s+[\w$]))[^\W\d]")  # unless that is a unit
_VERSION = re.compile(r"\bOPENQASM\s+(\d)")
_SIGN_OF_VERSION_3 = re.compile(r"stdgates\.inc|\bqubit\b\s*(\[|\w+\s*;)|\$\d|\b(const|input)\s+\w")


def read_qasm(source: Source, folder: Path | None) -> Program:
    """The program of an OpenQASM text. It may include files from ``folder``, if there is one."""
    reader = _QasmReader(source, folder)
    reader.run_source()
    note_dropped(source.name, reader.dropped_directives)
    reader.history.warn_of_unmeasured_ones()
    if not reader.context.registers:
        raise source.error_at(1, 1, "the program has no qubits. Declare some, as in 'qubit[2] q;'.")
    return Program(
        registers=tuple(reader.context.registers),
        instructions=tuple(reader.operations),
        variables=tuple(reader.variables),
        source=source.name,
        measurement_map=reader.history.measurement_map,
    )


def _version_of(text: str) -> int:
    """2 or 3, which decides the arithmetic. Without a header it is 3 if the text has any of that version's words."""
    header = _VERSION.match(text.lstrip())
    if header is None:
        text = _COMMENT.sub("", text)
        header = _VERSION.search(text)
    if header is not None:
        return int(header[1])
    return 3 if _SIGN_OF_VERSION_3.search(text) else 2


class _QasmReader(PlainStatements):
    """Adds every other statement to those that define and apply gates."""

    def __init__(self, source: Source, folder: Path | None):
        super().__init__(QasmExpressions(source, _version_of(source.text)))
        self._classical = ClassicalVariables(self.expressions)
        self._folder = folder
        self._included_files: set[Path] = set()

    def run_source(self) -> None:
        """Parse and run the text at hand: the program's, or that of an included file."""
        is_version_2 = self.expressions.version == 2
        self.run_program(parse_tree(self.context.source, "qasm", refused=UNSUPPORTED, caret_is_power=is_version_2))

    # The header

    def do_version(self, number: Token) -> None:
        """``OPENQASM 3.0;``"""
        major_version = number.split(".")[0]
        if major_version not in ("2", "3"):
            raise self.context.error(number, f"this is OpenQASM {number}; qknit reads versions 2 and 3.")

    def do_include(self, quoted_name: Token) -> None:
        """``include "gates.inc";``"""
        context = self.context
        name = quoted_name[1:-1]
        if name in STANDARD_INCLUDES:
            return
        if self._folder is None or not _is_file_in(self._folder, name):
            if name in VENDOR_INCLUDES:
                return
            raise context.error(quoted_name, f"cannot include '{name}': it must be a file in the program's own folder.")

        path = self._folder / name
        real_path = path.resolve()
        if real_path in self._included_files:
            raise context.error(quoted_name, f"'{name}' is included twice.")
        self._included_files.add(real_path)

        including_source = context.source
        context.source = Source(str(path), read_text(real_path))
        self.run_source()
        context.source = including_source

    # Declarations

    def do_qreg(self, name: Token, size: SyntaxNode | None) -> None:
        """``qreg q[4];``"""
        if self.expressions.uses_physical_qubits:
            raise self.context.error(name, MIXED_QUBITS)
        self.declare_register(name, size)

    def do_qubit(self, size: SyntaxNode | None, name: Token) -> None:
        """``qubit[4] q;``"""
        self.do_qreg(name, size)

    def do_creg(self, name: Token, size: SyntaxNode | None) -> None:
        """``creg c[4];``"""
        self.history.declare_bits(name, size)

    def do_bit(self, qualifier: Token | None, size: SyntaxNode | None, name: Token, initial: SyntaxNode | None) -> None:
        """``bit[4] c = measure q;``. Bits that are constant, or are given a value inside braces, are not outcomes."""
        is_measured = initial is not None and not isinstance(initial, Token) and initial.data == "measurement"
        is_local_variable = initial is not None and not is_measured and not self.context.at_top_level
        if qualifier == "const" or is_local_variable:
            its_type = self.expressions.type_of(name.update(value="bit"), size)
            self._classical.declare(name, its_type, initial, is_constant=qualifier == "const")
            return
        self.do_creg(name, size)
        if initial is not None:
            self.do_assignment(name, name.update(value="="), initial)

    def do_input(self, type_name: Token, _size: SyntaxNode | None, name: Token) -> None:
        """``input float theta;``, which becomes a parameter."""
        if type_name not in ("float", "angle"):
            raise self.context.error(type_name, f"an input of type '{type_name}' is not supported; use float or angle.")
        self.declare_variable(name, Variable(name=str(name), shape=(), offset=0, per_row=False))

    def do_classical(
        self,
        qualifier: Token | None,
        type_name: Token,
        size: SyntaxNode | None,
        name: Token,
        initial: SyntaxNode | None,
    ) -> None:
        """``const int n = 4;``"""
        self._classical.declare(name, self.expressions.type_of(type_name, size), initial, qualifier == "const")

    def do_array(
        self,
        _qualifier: Token | None,
        type_name: Token,
        size: SyntaxNode | None,
        sizes: SyntaxTree,
        name: Token,
        initial: SyntaxNode | None,
    ) -> None:
        """``array[float[64], 2] a = {0.1, 0.2};``"""
        self._classical.declare_array(name, self.expressions.type_of(type_name, size), children(sizes), initial)

    def do_duration(self, _qualifier: Token | None, name: Token, length: Token | None) -> None:
        """``duration d = 20ns;``. The grammar takes any text for the length, which must not swallow a statement."""
        if length is not None and _WORD_AFTER_A_WORD.search(length.partition("{")[0]):
            raise self.context.error(length, "expected ';' after this duration.")
        self._classical.declare_duration(name)

    def do_alias(self, name: Token, *operands: SyntaxNode) -> None:
        """``let r = q[0:1] ++ q[3];``"""
        self.context.check_new_name(name)
        qubits = self.expressions.all_qubits(operands)
        self.context.check_distinct(name, qubits, f"'{name}'")
        names = self.context.globals if self.context.at_top_level else self.context.local_names
        names[name] = Qubits(qubits)

    # Timing, measurements and resets

    def do_barrier(self, operands: SyntaxTree | None) -> None:
        """``barrier q;``"""
        for operand in children(operands):
            self.expressions.qubits(operand)

    def do_delay(self, _duration: Token, operands: SyntaxTree | None) -> None:
        """``delay[20ns] q;``"""
        self.do_barrier(operands)

    def do_box(self, _duration: Token | None, body: SyntaxTree) -> None:
        """``box [100ns] { ... }``"""
        self.run_body(body)

    def do_measure(self, measurement: SyntaxTree, target: SyntaxNode | None) -> None:
        """``measure q -> c;``"""
        keyword, operand = children(measurement)
        self.history.record_measurement(keyword, operand, target)

    def do_assignment(self, target: SyntaxNode, sign: Token, value: SyntaxNode) -> None:
        """``c = measure q;`` or ``i += 1;``"""
        if isinstance(value, Token) or value.data != "measurement":
            self._classical.assign(target, sign, value)
        elif sign != "=":
            raise self.context.error(sign, "a measurement is assigned with '='.")
        else:
            self.do_measure(value, target)

    def do_reset(self, keyword: Token, operands: SyntaxTree) -> None:
        """``reset q;``"""
        for operand in operands.children:
            self.history.check_reset(keyword, self.expressions.qubits(operand))

    # Loops and branches

    def do_for_loop(
        self,
        keyword: Token,
        type_name: Token | None,
        size: SyntaxNode | None,
        variable: Token,
        span: SyntaxTree,
        body: SyntaxTree,
    ) -> None:
        """``for int i in [0:3] { ... }``"""
        its_type = None if type_name is None else self.expressions.type_of(type_name, size)
        with self.expressions.warning_of_remainders(its_type is not None and its_type.is_real):
            values = self.expressions.loop_values(span)
        for value in self.context.loop_turns(keyword, variable, values):
            if its_type is not None:
                value = self.expressions.cast(span, value, its_type)
            with self.context.loop_scope(variable, value):
                self._classical.declare_loop_variable(variable, its_type)
                self.run_statement(body)

    def do_body(self, *statements: SyntaxTree) -> None:
        """``{ ... }``, whose names end with it."""
        with self.context.inside(self.context.scope.new_child(), note=""):
            super().do_body(*statements)

    def do_branch(
        self, keyword: Token, condition: SyntaxNode, then: SyntaxTree, otherwise: SyntaxTree | None = None
    ) -> None:
        """``if (n > 2) { ... } else { ... }``"""
        self.history.check_condition(keyword, condition)
        if self.expressions.real(condition, "a condition"):
            self.run_statement(then)
        elif otherwise is not None:
            self.run_statement(otherwise)


def _is_file_in(folder: Path, name: str) -> bool:
    """Whether a name leads to a file within the folder, once links and ``..`` are followed."""
    if "\0" in name:  # no path has one, and pathlib would raise an error of its own
        return False
    path = (folder / name).resolve()
    return path.is_relative_to(folder.resolve()) and path.is_file()
