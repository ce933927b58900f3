"""Gives a facility that has no `brand` tag the brand that its name shows.

Only the map's own brands are known, each for the kinds of facility that are tagged with it. A name
shows a brand if it is one of the chain's names, with nothing round it but words of the trade and a
town: "Starbucks Coffee" and "Starbucks Oakland" do, and "Starbucks Lane Cafe" does not.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Set

from oracle.building.facilities.labels import kind_labels
from oracle.building.facilities.merging import Feature, words_of_name
from oracle.building.osm.extract import Tags, values_of

# A kind, and a name's words run together, so that "Mc Donald's" and "McDonalds" are one.
Key = tuple[str, str]

# Words that say what a business is, and not whose. A facility's own kinds count too.
_TRADE_WORDS = frozenset(
    """the and co company inc ltd gmbh ag branch filiale agence agencia express drive thru through
    store stores shop market markt mart supermarket supermarkt supermarche supermercado supermercato
    grocery food foods kiosk coffee cafe caffe cafeteria kaffee tea bar pub restaurant restaurante
    ristorante pizza pizzeria burger burgers kebab sandwiches donuts bakery backerei boulangerie
    panaderia padaria pharmacy chemist drugstore drugs apotheke apotheek apotek apteka pharmacie
    farmacia eczane аптека 薬局 gas petrol fuel filling service station tankstelle tankstation
    gasolinera posto азс charging charger ladestation bank banque banco banca банк atm geldautomat
    bancomat hotel motel кафе магазин продукты""".split()  # noqa: SIM905
)
_NO_BRAND = frozenset(("no", "none", "yes", "unknown", "independent", "unbranded", "local"))
_TOWN_KEYS = ("addr:city", "addr:town", "addr:village", "addr:suburb")
# A mapper has named the brand, or has said that there is none or that the obvious one is wrong.
_SETTLING_KEYS = ("brand", "brand:en", "nobrand", "not:brand", "not:brand:wikidata")
_BRANDS_SHOWN = 5


def infer_brands(features: list[Feature]) -> list[str]:
    """Add `brand` and `source:brand=name` to the tags that need it. Return a warning, if any do."""
    unbranded = [
        each
        for each in features
        if "name" in each.tags and each.tags.keys().isdisjoint(_SETTLING_KEYS)
    ]
    chains = _chains([each.tags for each in features if "brand" in each.tags], unbranded)
    branded_kinds = {kind for kind, _ in chains}
    towns = {_joined(each.tags[key]) for each in features for key in _TOWN_KEYS if key in each.tags}
    counts: Counter[str] = Counter()
    for feature in unbranded:
        kinds = [kind for kind in kind_labels(feature.tags) if kind in branded_kinds]
        for name in _chain_names_in(feature.tags, towns) if kinds else ():
            if found := [chains[kind, name] for kind in kinds if (kind, name) in chains]:
                feature.tags = feature.tags | found[0] | {"source:brand": "name"}
                counts[found[0]["brand"]] += 1
                break
    if not counts:
        return []
    shown = [f"{brand[:60]} ({count:,})" for brand, count in counts.most_common(_BRANDS_SHOWN)]
    more = " and others" * (len(counts) > _BRANDS_SHOWN)
    return [
        f"brands were inferred from names for {counts.total():,} of the facilities, which now have "
        f"the tag source:brand=name: {', '.join(shown)}{more}"
    ]


def _joined(name: str) -> str:
    return "".join(words_of_name(name))


def _trade_words(tags: Tags) -> frozenset[str]:
    return _TRADE_WORDS.union(words_of_name(" ".join(kind_labels(tags))))


def _is_generic(name: str, tags: Tags) -> bool:
    return _joined(name) in _NO_BRAND or _trade_words(tags).issuperset(words_of_name(name))


def _chains(branded: list[Tags], unbranded: list[Feature]) -> dict[Key, Tags]:
    """Return the brand's tags for each name that a chain goes by.

    A chain goes by its brand. It also goes by a branch's name, if no other brand has that name, and
    either the name is the brand's in other words ("Costa" for "Costa Coffee"), or at least two
    branches have it and they are no fewer than its bearers without a brand ("BoV").
    """
    chains: dict[Key, Tags] = {}
    bearers: dict[Key, list[Tags]] = defaultdict(list)
    # The tags with an English brand come first, so that it is passed on too.
    for tags in sorted(branded, key=lambda tags: "brand:en" not in tags):
        brands = values_of(tags["brand"])
        for kind in kind_labels(tags):
            for brand in (each for each in brands if not _is_generic(each, tags)):
                given = {"brand": brand}
                if len(brands) == 1 and not _is_generic(tags.get("brand:en", ""), tags):
                    given["brand:en"] = tags["brand:en"]
                for name in given.values():
                    chains.setdefault((kind, _joined(name)), given)
            if not _is_generic(tags.get("name", ""), tags):
                bearers[kind, _joined(tags["name"])].append(tags)

    doubters = Counter(
        (kind, _joined(each.tags["name"])) for each in unbranded for kind in kind_labels(each.tags)
    )
    by_brand = dict(chains)
    for key, branches in bearers.items():
        brand, *others = {_joined(tags["brand"]) for tags in branches}
        if others or (key[0], brand) not in by_brand:
            continue
        if len(branches) >= max(2, doubters[key]) or any(map(_is_named_for_brand, branches)):
            chains.setdefault(key, by_brand[key[0], brand])
    return chains


def _is_named_for_brand(tags: Tags) -> bool:
    """Tell whether a name holds its brand, or is that brand without its words of the trade."""
    name, brand = words_of_name(tags["name"]), words_of_name(tags["brand"])
    return set(brand) <= set(name) or set(name) == set(brand) - _trade_words(tags)


def _chain_names_in(tags: Tags, towns: Set[str]) -> Iterator[str]:
    """Yield each run of a name's words that may be a chain's name, the longest first."""
    words, trade = words_of_name(tags["name"]), _trade_words(tags)
    branch = _joined(tags.get("branch", ""))
    leading = next((at for at, word in enumerate(words) if word not in trade), -1)
    for start in range(leading + 1):
        for stop in range(len(words), leading, -1):
            rest = "".join(word for word in words[stop:] if word not in trade)
            if rest in ("", branch) or rest in towns:
                yield "".join(words[start:stop])
