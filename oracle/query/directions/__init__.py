"""Turn-by-turn directions. `course` finds the junctions of a trip, `manoeuvres` picks those worth
a step, and `narrator` words the steps. `navigator` and `nearby` serve OSRM's API."""
