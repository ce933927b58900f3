"""Answers and routes, against all true distances."""

import numpy as np
import pytest

from oracle.graph.model import Seeds, Terminals
from oracle.graph.search import EXACT, Search, new_trail
from oracle.kernels.arrays import frozen, offsets, owners
from oracle.kernels.jit import kernel
from oracle.kernels.keys import COST_SHIFT, FACILITY_MASK, NO_COST, NO_KEY
from oracle.scaled.lookup import ask, ask_scale, terminal_of, walk
from oracle.scaled.method import MAX_GUIDING_TERMINALS
from oracle.scaled.model import NONE
from tests.scaled.cases import LABEL_SHARES, make_case

both_directions = pytest.mark.parametrize("direction", [0, 1])
ALL_SCALES = -1
NOBODY = np.empty(0, np.int32)


@kernel
def _ask_all(oracle, scale, goals):
    answers = np.empty((oracle.scales.place.shape[1], len(goals), 3), np.int64)
    for vertex in range(len(answers)):
        for index, goal in enumerate(goals):
            if scale == ALL_SCALES:
                answer = ask(oracle, vertex, goal)
            else:
                answer = ask_scale(oracle, scale, vertex, goal)
            for column in range(3):
                answers[vertex, index, column] = answer[column]
    return answers


def _goals(case, direction, step):
    """Return some vertices and all labels as goals, and every vertex's distance to each."""
    to_vertex = (case.distance.T if direction else case.distance)[:, ::step]
    goals = np.concatenate([np.arange(0, case.count, step), ~np.arange(len(LABEL_SHARES))])
    return goals, np.hstack([to_vertex, case.label_distances(case.distance, direction)])


def _costs(answers):
    return np.where(answers[..., 0] < NO_COST, answers[..., 0], np.inf)


def _only(vertex):
    return Seeds(*(np.array(column, np.int32) for column in ([0, 1], [vertex], [0])))


@both_directions
def test_a_scale_answers_distances_up_to_alpha_within_its_error(case, direction):
    oracle, (goals, truth) = case.indexes[direction].oracle, _goals(case, direction, step=9)
    for scale, (alpha, error) in enumerate(zip(*oracle.scales[:2], strict=True)):
        costs = _costs(_ask_all(oracle, scale, goals))

        assert (costs >= truth).all()
        assert (costs <= truth + error)[truth <= alpha].all()


@both_directions
def test_the_search_over_scales_keeps_the_promise_for_every_pair_and_label(case, direction):
    goals, truth = _goals(case, direction, step=1)
    costs = _costs(_ask_all(case.indexes[direction].oracle, ALL_SCALES, goals))

    assert (truth <= costs).all() and (costs <= (1 + case.epsilon) * truth).all()
    assert np.isfinite(truth).mean() > 0.2


def test_reading_the_separator_alone_as_the_paper_does_breaks_the_promise():
    case = make_case("plane", 1)
    oracle, labels = case.indexes[0].oracle, ~np.arange(len(LABEL_SHARES))
    forest, truth = oracle.forest, case.label_distances(case.distance, 0)
    piece = owners(forest.first_exit)
    own = forest.home[forest.first_place[forest.exit]] == piece
    first_exit = offsets(np.bincount(piece[own], minlength=len(forest.start)))
    unframed = frozen(forest._replace(first_exit=first_exit, exit=forest.exit[own]))

    def broken(oracle):
        return (_costs(_ask_all(oracle, ALL_SCALES, labels)) > (1 + case.epsilon) * truth).sum()

    assert broken(oracle._replace(forest=unframed)) > 0
    assert broken(oracle) == 0


@both_directions
def test_the_stored_trees_give_a_walk_of_exactly_the_answer(case, direction):
    oracle, (goals, _) = case.indexes[direction].oracle, _goals(case, direction, step=7)
    answers, labels, walked = _ask_all(oracle, ALL_SCALES, goals), oracle.labels, 0
    for vertex, index in np.argwhere(answers[..., 0] < NO_COST).tolist():
        cost, onto, off = answer = answers[vertex, index].tolist()
        end, last_step = goals[index], 0
        if end < 0:
            terminal = terminal_of(oracle, answer)
            assert labels.first[~end] <= terminal < labels.first[~end + 1]
            end, last_step = labels.vertex[terminal], labels.cost[terminal]
        vertices = walk(oracle, vertex, onto, off)
        walked += onto != NONE

        assert (vertices[0], vertices[-1]) == (vertex, end)
        assert case.length(vertices, direction) + last_step == cost
    assert walked > 200


@both_directions
def test_a_route_to_a_ranked_facility_costs_no_more_than_its_rank_said(case, direction):
    """The route is asked for by facility alone, whose own estimate can be the worse one."""
    index, graph, terminals = case.indexes[direction], case.graphs[direction], case.terminals
    terminals, traced = terminals[direction][2], 0
    for vertex in range(case.count):
        best = np.full((1, 3), NO_KEY)
        index.labelled([2]).rank(_only(vertex), NOBODY, best)
        for key in best[best < NO_KEY].tolist():
            chosen = terminals.facility == key & FACILITY_MASK
            door, promised = Terminals(*(each[chosen] for each in terminals)), key >> COST_SHIFT
            start, arcs = index.trace(_only(vertex), door, promised, None)
            vertices = [start, *graph.head[arcs]]
            traced += 1

            assert (start, vertices[-1]) == (vertex, door.vertex[0])
            assert len(set(vertices)) == len(vertices)
            assert case.length(vertices, direction) == graph.cost[arcs].sum()
            assert graph.cost[arcs].sum() + door.cost[0] <= promised
    assert traced > case.count


@pytest.mark.parametrize("count", [3, MAX_GUIDING_TERMINALS + 1])
def test_a_search_is_exact_with_few_terminals_to_guide_it_and_with_too_many(case, count):
    ends = np.arange(count) * (case.count // count)
    terminals = Terminals(*np.array([ends, ends % 5, np.arange(count)], np.int32))
    targets, trail = case.indexes[0].placed(terminals), new_trail(case.count)
    for vertex in range(0, case.count, 5):
        best = np.full(2, NO_KEY)
        targets.search(Search(_only(vertex), terminals, NOBODY, best, NO_COST, EXACT, 10**6), trail)
        truth = np.sort(case.distance[vertex, ends] + terminals.cost)[:2]

        assert (best >> COST_SHIFT).tolist() == np.minimum(truth, NO_COST).tolist()
