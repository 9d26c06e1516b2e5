"""A flow's rate per head, from its whole rate. Each Erlang stage is left at that rate times its own people."""

from epictl.model.scope import Scope
from epictl.scenario import syntax

# So few people that no rate can tell them from none, yet dividing by them is safe.
_ALMOST_NOBODY = 1e-100


def per_head(rate: syntax.Tree, people: syntax.Tree, scope: Scope) -> syntax.Tree:
    """The formula of rate/people. `people` is a compartment's name, perhaps with picks.

    Most rates have it as a factor, which is then dropped. Any other is divided by it, with both taken just above
    their values, so that an empty compartment gives the limit of the quotient and not 0/0.
    """
    if (cofactor := _without_factor(rate, people, scope)) is not None:
        return cofactor
    (name,) = (use.name for use in syntax.names(people))
    return syntax.Chain(_raised(rate, name, scope), (("/", _raised(people, name, scope)),))


def _without_factor(tree: syntax.Tree, people: syntax.Tree, scope: Scope) -> syntax.Tree | None:
    if tree == people:
        return syntax.Number(1)
    if not isinstance(tree, syntax.Chain):
        return None
    items = [("*", tree.first), *tree.rest]
    if tree.rest[0][0] in "+-":
        terms = [(symbol, term) for symbol, item in items if (term := _without_factor(item, people, scope)) is not None]
        return syntax.Chain(terms[0][1], tuple(terms[1:])) if len(terms) == len(items) else None
    for index in reversed(range(len(items))):
        symbol, item = items[index]
        if symbol == "@":  # What comes before is mixed by the matrix.
            break
        if symbol == "*" and (rest := _without_factor(item, people, scope)) is not None:
            items[index] = symbol, rest
            return syntax.Chain(items[0][1], tuple(items[1:]))
    return None


def _raised(tree: syntax.Tree, compartment: str, scope: Scope) -> syntax.Tree:
    """A tree with almost nobody added to a compartment, in the definitions that it uses too."""
    affected = scope.scenario.names.spread({compartment})

    def replaced(use: syntax.Name) -> syntax.Tree:
        if use.name == compartment:
            return syntax.Chain(use, (("+", syntax.Number(_ALMOST_NOBODY)),))
        is_formula = use.name in affected and use.name not in scope.scenario.spec.model.flows
        return syntax.substituted(scope.definitions[use.name], replaced) if is_formula else use

    return syntax.substituted(tree, replaced)
