"""A model as the Pyomo script that a person would write: sets, parameters and rules, with the data apart.

A single-level model's components stand on the model itself. In a bilevel model, each player has a block.
"""

from collections.abc import Iterator
from dataclasses import replace

import pyomo.environ as pyo

from bilevel_dsl.export.pyomo.declarations import Declarations, used_declarations
from bilevel_dsl.export.pyomo.python_code import PythonCode, python_operator
from bilevel_dsl.export.pyomo.source_text import component, identifier, identifiers, with_doc
from bilevel_dsl.export.templates import render
from bilevel_dsl.ground.store import Store
from bilevel_dsl.language import ast
from bilevel_dsl.language import printer as level
from bilevel_dsl.language.walk import conjuncts, is_ranged, mentions, player_expressions, walk
from bilevel_dsl.symbolic.conditions import bound_of, with_member_filters
from bilevel_dsl.symbolic.milp import slack_of

_DOMAINS = {"binary": "pyo.Binary", "integer": "pyo.Integers"}

Section = list[str]  # lines of the script that stand together


def write_pyomo_indexed(store: Store, remarks: list[str], *, has_products: bool, is_nonlinear: bool) -> str:
    """The script of the model that `store` holds with all of its data. The `remarks` become comments at its head."""
    model = store.model
    writer = _Writer(store)
    sections = writer.sections()
    return render(
        "pyomo_indexed.py.j2",
        sections=[lines for lines in sections if lines],
        data=writer.declarations.data,
        remarks=remarks,
        uses_rounding=writer.python.uses_rounding,
        uses_piecewise=writer.python.uses_piecewise,
        has_products=has_products,
        is_nonlinear=is_nonlinear,
        has_pairs=any(row.complement for player in model.players for row in player.constraints),
        bilevel=bool(model.followers),
    )


class _Writer:
    """Writes the body of the script's `build_model`. A `block` is the path on which a player's components stand."""

    def __init__(self, store: Store) -> None:
        model = store.model
        index_pool = identifiers()
        sets = [name for name, node in model.symbols.items() if isinstance(node, ast.Set | ast.Alias)]
        local = {name: identifier(name, index_pool) for name in sets}
        self.python = PythonCode(model, local, has_label=lambda index, label: label in store.labels(index).position)
        self.declarations = Declarations(store, self.python)
        self._model = model
        self._pool = identifiers(reserved=dir(pyo.ConcreteModel()))

    def sections(self) -> list[Section]:
        """The sets and parameters, the variables, and then each objective and constraint."""
        model = self._model
        declarations = used_declarations(model)
        for node in declarations:
            self.python.paths[node.name] = self._new_path("model", node.name)
        players = [with_member_filters(player) for player in model.players]
        blocks = [self._new_path("model", player.name) if model.followers else "model" for player in players]

        variables = [line for player, block in zip(players, blocks) for line in self._variables(player, block)]
        rules = []
        for player, block in zip(players, blocks):
            rules.append(self._objective(player, block))
            for row in player.constraints:
                rules += self._constraint(row, block)
        return [[line for node in declarations for line in self.declarations.lines(node)], variables, *rules]

    def _new_path(self, block: str, wanted: str) -> str:
        return f"{block}.{identifier(wanted, self._pool)}"

    def _index_sets(self, name: str, domain: ast.Domain, block: str) -> tuple[Section, list[str]]:
        """The lines that declare a filtered index set, if one is needed, and the sets to index by."""
        if domain.where is None:
            return [], [self.python.set_of(index) for index in domain.names]
        path = self._new_path(block, f"{name}_members")
        arguments = [f"initialize={self.python.members(domain)}", f"dimen={len(domain.names)}"]
        return component(path, "Set", arguments), [path]

    def _variables(self, player: ast.Player, block: str) -> Iterator[str]:
        """The player's block, its variables, and a variable for each of its rows whose dual the leader uses."""
        if self._model.followers:
            description = f"{player.role} {player.description}".strip()
            yield f"{block} = pyo.Block(doc={description!r})"
        for variable in player.variables:
            path = self._new_path(block, variable.name)
            self.python.paths[variable.name] = path
            yield from self._variable(variable, path, block)
        for row in self._rows_with_used_duals(player):
            path = self._new_path(block, f"{row.name}_dual")
            self.python.dual_paths[row.name] = path
            yield from self._variable(ast.Var(row.name, row.domain, description=f"dual({row.name})"), path, block)

    def _rows_with_used_duals(self, player: ast.Player) -> list[ast.Constraint]:
        if player.role == "leader":
            return []
        nodes = (node for part in player_expressions(self._model.leader) for node in walk(part))
        used = {node.name for node in nodes if isinstance(node, ast.Dual)}
        return [row for row in player.constraints if row.name in used]

    def _variable(self, variable: ast.Var, path: str, block: str) -> Section:
        self.python.domains[path] = variable.domain
        lines, arguments = self._index_sets(variable.name, variable.domain, block)
        if variable.kind:
            arguments.append(f"domain={_DOMAINS[variable.kind]}")
        if variable.bounds:
            arguments.append(f"bounds={self._bounds(variable)}")
        return lines + component(path, "Var", arguments, variable.description)

    def _bounds(self, variable: ast.Var) -> str:
        """The declared bounds as a pair, or as a rule if they may vary with the member."""
        ends = [bound_of(replace(variable, kind=""), op) for op in (">=", "<=")]
        lower, upper = ("None" if end is None else self.python.code(end) for end in ends)
        pair = f"({lower}, {upper})"
        varies = variable.domain.indices and mentions(end for end in ends if end is not None)
        return self.python.rule(variable.domain, pair) if varies else pair

    def _objective(self, player: ast.Player, block: str) -> Section:
        goal = player.objective
        name = identifier(goal.name, self._pool)
        lines, sets = self._index_sets(goal.name, player.domain, block)
        arguments = with_doc([*sets, f"sense=pyo.{goal.sense}"], goal.description)
        body = self.python.code(goal.expression, tuple(conjuncts(player.domain.where)))
        lines += self._decorated_rule(f"{block}.Objective", arguments, name, player.domain, body)
        if player.role != "leader":
            lines += ["", f"{block}.{name}.deactivate()  # a model has one active objective"]
        return lines

    def _constraint(self, row: ast.Constraint, block: str) -> list[Section]:
        """A section for what the constraint needs declared, and one for each Pyomo constraint that it becomes."""
        lines, sets = self._index_sets(row.name, row.domain, block)
        if row.complement is None:
            bodies = self._relations(row)
        else:
            pair, bodies = self._complementary_pair(row, row.complement, block, sets)
            lines += pair
        sections = [lines]
        arguments = with_doc(sets, row.description)
        for suffix, body in bodies.items():
            name = identifier(row.name + suffix, self._pool)
            sections.append(self._decorated_rule(f"{block}.Constraint", arguments, name, row.domain, f"row({body})"))
        return sections

    def _relations(self, row: ast.Constraint) -> dict[str, str]:
        """The code of each Pyomo constraint, by the suffix of its name. A chain with variable ends becomes two."""
        ops = row.relation.ops
        operands = [self._operand(row, operand) for operand in row.relation.operands]
        if is_ranged(row.relation, self._model.variables):
            ascending = operands if ops[0] == "<=" else operands[::-1]
            return {"": f"pyo.inequality({', '.join(ascending)})"}
        steps = [f"{left} {python_operator(op)} {right}" for op, left, right in zip(ops, operands, operands[1:])]
        return {"": steps[0]} if len(steps) == 1 else {"_1": steps[0], "_2": steps[1]}

    def _complementary_pair(
        self, row: ast.Constraint, complement: ast.Relation, block: str, sets: list[str]
    ) -> tuple[Section, dict[str, str]]:
        """`complements` as an SOS1 set over two slack variables: its lines, and the rows that define the slacks."""
        slack = self._new_path(block, f"{row.name}_slack")
        first, second = (f"{slack}[{', '.join([*self.python.indices(row.domain), side])}]" for side in "01")
        rule = self.python.rule(row.domain, f"[{first}, {second}]")
        lines = component(slack, "Var", [*sets, "[0, 1]", "domain=pyo.NonNegativeReals"], f"the sides of {row.name}")
        lines += component(self._new_path(block, f"{row.name}_pair"), "SOSConstraint", [*sets, f"rule={rule}", "sos=1"])
        bodies = {
            "": f"{first} == {self._operand(row, slack_of(row.relation))}",
            "_other": f"{second} == {self._operand(row, slack_of(complement))}",
        }
        return lines, bodies

    def _operand(self, row: ast.Constraint, node: ast.Expr) -> str:
        return self.python.code(node, tuple(conjuncts(row.domain.where)), level.SUM)

    def _decorated_rule(
        self, decorator: str, arguments: list[str], name: str, domain: ast.Domain, body: str
    ) -> Section:
        return [
            f"@{decorator}({', '.join(arguments)})",
            f"def {name}({self.python.parameters(domain)}):",
            f"    return {body}",
        ]
