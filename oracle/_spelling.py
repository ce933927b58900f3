"""How labels are spelled, alike in the build and in questions."""

import unicodedata


def label_key(label: str) -> str:
    """Return the one spelling under which a label is stored and looked up."""
    folded = unicodedata.normalize("NFKC", label).casefold()
    return "=".join(" ".join(part.split()) for part in folded.split("=", 1))
