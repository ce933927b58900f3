"""A facility without a brand gets the brand that its name shows."""

import pytest

from oracle.building.facilities.brands import infer_brands
from oracle.building.facilities.merging import Feature


def cafe(name, brand=None, **more):
    return {"amenity": "cafe", "name": name, **({"brand": brand} if brand else {}), **more}


def brand_given(tags, *others):
    features = [Feature(f"node/{at}", each, None) for at, each in enumerate([tags, *others])]
    warnings = infer_brands(features)
    assert bool(warnings) == any("source:brand" in each.tags for each in features)
    return features[0].tags.get("brand")


def test_a_label_finds_the_branches_that_have_only_the_name(build_map):
    nodes = {
        "a": {"amenity": "dentist", "name": "Starbucks Lane Dental"},
        "b": cafe("Starbucks Coffee"),
        "c": cafe("STARBUCKS"),
        "d": cafe("Starbucks", "Starbucks"),
    }
    town = build_map("a---b---c---d", {"abcd": {}}, nodes, metric="distance")
    for label in ("starbucks", "brand=starbucks"):
        found = town.oracle.nearest(town.node("a"), label, k=4).results
        assert [each.facility.id for each in found] == ["node/98", "node/99", "node/100"]
    assert town.oracle.facility("node/98").tags["source:brand"] == "name"
    assert "source:brand" not in town.oracle.facility("node/100").tags
    (warning,) = town.oracle.info.warnings
    assert "for 2 of the facilities" in warning and "Starbucks (2)" in warning


@pytest.mark.parametrize(
    ("tags", "is_branch"),
    [
        (cafe("Starbuck's Coffee Company"), True),
        (cafe("Café Star-Bucks"), True),
        (cafe("Starbucks San Mateo"), True),
        (cafe("Starbucks Pier 3", branch="Pier 3"), True),
        (cafe("Starbucks Lane Cafe", **{"addr:street": "Starbucks Lane"}), False),
        (cafe("Starbucks Mateo"), False),
        (cafe("Not Starbucks"), False),
        (cafe("Coffee"), False),
        (cafe("?"), False),
        (cafe("Starbucks", nobrand="yes"), False),
        (cafe("Starbucks", **{"not:brand:wikidata": "Q1"}), False),
        ({"amenity": "parking", "name": "Starbucks"}, False),
    ],
)
def test_a_name_may_add_only_its_trade_and_its_place(tags, is_branch):
    known = cafe("Starbucks", "Starbucks", **{"addr:city": "San Mateo"})
    assert brand_given(tags, known) == ("Starbucks" if is_branch else None)


@pytest.mark.parametrize(
    ("name", "others", "brand"),
    [
        ("Café", [cafe("Café", "Illy")] * 3, None),
        ("Cafe", [cafe("Cafe", "Cafe")], None),
        ("The Coffee Shop", [cafe("The Coffee Shop", "Illy")] * 2, None),
        ("Independent", [cafe("Rosa", "independent")], None),
        ("Rosa", [cafe("Rosa", "Illy")], None),
        ("Kavárna", [cafe("Kavárna", "Kavárna Slavia")], None),
        ("Kavárna", [cafe("Kavárna", "Illy")] * 2 + [cafe("Kavárna")] * 2, None),
        ("CC", [cafe("CC", "Costa")] * 2 + [cafe("CC", "Nero")], None),
        ("CC", [cafe("CC", "Costa")] * 2, "Costa"),
        ("Costa", [cafe("Costa", "Costa Coffee")], "Costa Coffee"),
        ("Costa Pronto", [cafe("Costa Pronto", "Costa")], "Costa"),
        ("King Cafe", [cafe("Burger King", "Burger King")], None),
        ("Nero", [cafe("Nero", "Costa")] * 2 + [cafe("Nero", "Nero")], "Nero"),
        ("Nero", [cafe("Rosa", "Costa;Nero")], "Nero"),
        ("Doutor", [cafe("ドトール", "ドトール", **{"brand:en": "Doutor"})], "ドトール"),
    ],
)
def test_only_a_name_that_marks_one_chain_hands_out_its_brand(name, others, brand):
    assert brand_given(cafe(name), *others) == brand


def test_a_kind_counts_under_either_of_its_tags_and_a_tagged_brand_stays():
    boots = {"amenity": "pharmacy", "name": "Pharmacy", "brand": "Boots"}
    assert brand_given({"healthcare": "pharmacy", "name": "Boots Pharmacy"}, boots) == "Boots"
    assert brand_given({"amenity": "pharmacy", "name": "Pharmacy"}, boots, boots) is None
    assert brand_given(boots | {"name": "Boots", "brand": "Alliance"}, boots) == "Alliance"
