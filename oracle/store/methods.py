"""The methods that a file can name."""

from oracle._method import Method
from oracle._values import MethodName
from oracle.compact import method as compact
from oracle.scaled import method as scaled

METHODS: dict[MethodName, Method] = {"compact": compact, "scaled": scaled}
