"""Checks of groups and properties against the rest of the study. Each raises ValueError, with the fix."""

from collections.abc import Collection, Mapping

from robustmix.errors import listed, suggest
from robustmix.study.key_errors import KeyFault
from robustmix.study.sections import Group, Mixture, Property


def check_group(name: str, group: Group, mixture: Mixture) -> None:
    _check_members(f"group.{name}.components", group.components, mixture)
    for key in ("min", "max"):
        amount = getattr(group, key)
        if amount is not None and amount > mixture.total:
            raise KeyFault(
                f"group.{name}.{key}",
                f"group.{name}: its {key} ({amount:g}) is above the total ({mixture.total:g}). Give amounts"
                " in the units of `total`, or set total = 100 for percentages",
            )
    members = {each: mixture.components[each] for each in group.components}
    always_used = sum(bool(each.least) and not each.optional for each in members.values())
    is_met_anyway = (group.min_count or 0) <= max(always_used, 1 if group.min else 0)
    # One that is held at none can never count.
    lack_least = [each for each, member in members.items() if not member.least and member.most != 0]
    if lack_least and not is_met_anyway and not mixture.step:
        raise KeyFault(
            f"group.{name}.min_count",
            f"group.{name}: min_count would be met by a mere trace of {listed(lack_least)}. Give each the"
            " least amount that is worth using, as in { min = 0.5, optional = true }",
        )


def check_property(name: str, content: Property, mixture: Mixture, *, has_materials: bool) -> None:
    _check_members(f"property.{name}.values", content.values or (), mixture)
    if has_materials:
        return
    if content.column is not None:
        raise KeyFault(
            f"property.{name}.column",
            f'property.{name}.column: there is no sheet to read it from. Add file = "..." under [materials]',
        )
    if content.values is None:
        example = next(iter(mixture.components))
        raise KeyFault(
            f"property.{name}.values",
            f"property.{name}: it has no values. Add values = {{ {example} = ... }}, or name a sheet of raw"
            ' materials with file = "..." under [materials]',
        )
    if not any(content.values.values()):
        raise KeyFault(
            f"property.{name}.values",
            f"property.{name}: it is 0 in every component. Give its values, or remove it",
        )


def check_rule_names(taken: Mapping[str, str], groups: Collection[str], properties: Collection[str]) -> None:
    """A constraint and a sweep know each by its bare name. `taken` has the key of each variable's."""
    keys = dict(taken)
    for section, names in (("group", groups), ("property", properties)):
        for name in names:
            key = f"{section}.{name}"
            if not name or name != name.strip() or name.replace(".", "", 1).isdigit():
                raise KeyFault(key, f"{section}: '{name}' cannot be a name. Use a word, with no outer spaces")
            if name in keys:
                raise KeyFault(key, f"{key} has the same name as {keys[name]}. Rename one")
            if section == "property" and name == "cost":
                raise KeyFault(
                    key, f"{key}: `cost` is the blend's price. Give each component a `cost` instead"
                )
            keys[name] = key


def _check_members(key: str, names: Collection[str], mixture: Mixture) -> None:
    for name in names:
        if name not in mixture.components:
            raise KeyFault(key, f"{key}: '{name}' is not a component. {suggest(name, mixture.components)}")
