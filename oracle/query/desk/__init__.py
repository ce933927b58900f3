"""A dispatch desk's questions: who goes to which call, and who should move to cover the gaps."""
