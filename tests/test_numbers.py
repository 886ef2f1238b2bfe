"""Every result that the README and the article quote, recomputed from the stored trials.

A number on those pages must either stand in one of the sentences below, or be a listed setting.
"""

import csv
import re
from collections import Counter, defaultdict
from functools import cache

import numpy as np
import pytest
from scipy import stats

from prlib import ER, HIO, RECOMMENDED, objects, specimens
from prlib.lab import ROOT, STORED_TRIALS, paper
from prlib.lab.bench import Bench
from prlib.lab.controls import EvenHIO, Switch, noise_floor
from prlib.lab.hearing import BETA, ONE, TWO, Hearing
from prlib.lab.intervals import bootstrap, ratio_of_sums
from prlib.lab.paper import REAL
from prlib.plumbing import parallel

UNDECIDED = "too few trials"
# Settings, the limits of rules, the paper's own figures and versions. None is a result of ours.
GIVEN = {
    "README.md": "2012 100 50 2,500 55 95 1 5 3.11 3.14 20 17093",
    "docs/replication.md": "2012 20 17093 1206.3619 100 1 0.5 256 140 130 10 0.05 95 2,500 1.02 "
    "1.01 5 31 55 0.3 0.25",
}


@cache
def table(name):
    with (ROOT / "figures" / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def listed(values):
    *others, last = map(str, values)
    return f"{', '.join(others)} and {last}" if others else last


def solved(studies):
    return [study.solved for study in studies.values()]


def span(studies):
    return f"{min(solved(studies))} to {max(solved(studies))}"


@pytest.fixture(scope="module")
def heard():
    def only_stored(job, numbers, *_):
        assert not numbers, "a quoted number needs trials that are not stored"
        yield from ()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parallel, "as_finished", only_stored)
        yield Hearing(Bench(store=STORED_TRIALS), 50, 100, 2500, 50, seed=0)


def study(heard, problem, step, steps, trials, **options):
    return heard.bench.run(problem, {"": step}, steps, trials, **options)[""]


def default_over(heard, rival):
    judges = [specimens.measured(specimens.hard_object(k)) for k in specimens.HARD]
    judges += heard.problems.values()
    totals = (
        np.array([[study(heard, p, step, 50, 50).steps_used.sum() for p in judges]])
        for step in (RECOMMENDED, rival)
    )
    return bootstrap(ratio_of_sums, *totals), len(judges)


def of_the_papers_figures(heard):
    old, new = ({n: kind(n) for n in BETA} for kind in (heard.traditional, heard.randomized))
    tally = Counter(claim.verdict for claim in heard.claims())
    yield f"into {tally.total()} rules"
    yield (
        f"Of the {tally.total()} claims, {tally['reproduced']} are reproduced, "
        f"{tally['partly']} partly and {tally['not reproduced']} not"
    )
    yield f"solves {span(old[ONE])} trials of 100, and the randomized one {span(new[ONE])}"
    one, two = ([listed(solved(kind[name])) for kind in (old, new)] for name in (ONE, TWO))
    yield "solve {} trials of 100, and with O_R they solve {}.".format(*one)
    yield "On object 2 they solve {}, against {}.".format(*two)
    assert solved(new[REAL]) == [100] * 3
    yield "in every trial and with every schedule"
    yield f"have solved {listed(solved(heard.long()))} trials of 50"
    usual = solved(heard.varied("beta", 0.5, 0.7, 0.85, 1)) + solved(heard.varied("nu", 0.7, 1))
    yield f"At least {min(usual)} trials succeed for every β"
    yield f"At ν = 0.3 only {heard.varied('nu', 0.3)[0.3].solved} trials succeed"
    yield f"from {heard.fixed(ONE)[1].solved} to {heard.fixed(ONE)[1.02].solved}."
    yield f"drops it from {solved(old[TWO])[0]} to {heard.fixed(TWO)[1.01].solved}."
    yield f"at least {min(min(solved(heard.polynomial(n))) for n in BETA)} trials succeed on each"
    yield f"The schedules solve {listed(solved(old[REAL]))} trials"
    alone = [heard.alone(name)["ER"] for name in BETA]
    yield f"ER alone, which solves {sum(s.solved for s in alone)} of {100 * len(alone)} trials"


def of_the_failures(heard):
    def failed(*studies):
        return np.concatenate([s.final_phi[s.first_success == 0] for s in studies])

    two, real = (failed(*heard.traditional(name).values()) for name in (TWO, REAL))
    yield f"{np.sum(two <= 5)} of {two.size} failures end within 5°"
    yield f"a trap near {np.median(two[two > 5]):.0f}°"
    yield f"On the stand-in, {np.sum(real <= 5)} of {real.size} do"
    shares = np.array(heard.stripes(TWO) + heard.stripes(REAL))
    yield f"{np.sum(shares > 0.5)} of {shares.size} are stripes"
    phi = heard.traditional(REAL)["2×[50,20] traditional"].final_phi
    close, near = np.mean(phi <= 0.5), np.mean(phi <= 5)
    yield f"{close:.0%} of the trials end within 0.5°, and only {near:.0%}"
    phi = failed(heard.long()["[130,10] traditional"])
    yield f"{np.sum(phi > 55)} of {phi.size} failures are"
    yield f"end at {listed(f'{angle:.0f}°' for angle in sorted(phi[phi <= 55]))}"


def of_the_control(heard):
    def count(step, on):
        runs = (study(heard, p, step, 50, 100, measure_on=on) for p in heard.problems.values())
        return sum(run.solved for run in runs)

    yield f"solves {count(HIO(140, 0.5), 'estimate')} of 300 trials"
    yield f"the same trials give {count(HIO(140, 0.5), 'iterate')} of 300"
    yield f"pure HIO with O_R solves {count(HIO(140, nu=0.5), 'iterate')}."

    small, search = paper.problems(128), HIO(1400, 0.5)
    found = study(heard, small[ONE], search, 1, 100).first_success > 0
    for nu, digits, words in ((0.25, 4, " an iteration, and"), (0.5, 3, " and")):
        ends = (search, search + HIO(70, nu=nu))
        phi = [study(heard, small[ONE], s, 1, 100, measure_on="iterate").final_phi for s in ends]
        (rates,) = np.diff(np.log(np.tan(np.radians(phi))), axis=0)[:, found] / 70
        derived = stats.uniform(1 - 0.85 * nu, 1.7 * nu).expect(np.log)
        a, b, c = (f"{x:.{digits}f}" for x in (derived, rates.mean(), stats.sem(rates)))
        yield f"{a}{words} measure {b} ± {c}".replace("-", "−")

    def settings(nu):
        betas = (0.3, 0.5, 0.7, 0.85, 1)
        return [s for b in betas for s in (HIO(140, b, nu), *paper.schedules(b, nu).values())]

    def reliable(step):
        return all(study(heard, small[name], step, 30, 50).solved >= 47.5 for name in (ONE, TWO))

    new, old = (sum(map(reliable, settings(nu))) for nu in (0.5, 0))
    yield f"Of {len(settings(0))} settings of β and ER, {new} solve"
    yield f"with O_R, and {old} without it"


def of_the_bursts(heard):
    shuffled, alternating = (
        study(heard, paper.problems(128)[ONE], 2 * (EvenHIO(50, nu=0.5, order=o) + ER(20)), 30, 50)
        for o in ("random", "alternating")
    )
    yield f"solves {shuffled.solved} of 50 trials in random order, and {alternating.solved} when"

    stalled = heard.traditional(REAL)["2×[50,20] traditional"]
    striped = [row.trial for row in heard.failures(REAL, stalled, 5)]

    def freed(step):
        rows = heard.bench.replay(
            heard.problems[REAL], Switch(stalled.step, 150, step), 180, striped
        )
        return sum(row.first_success > 0 for row in rows)

    rest = ER(20) + HIO(50, 0.8) + ER(20)
    bursts = [HIO(n, 0.8, relaxation=1.5) + HIO(50 - n, 0.8) + rest for n in (3, 6, 9)]
    yield f"O_R frees {freed(2 * (HIO(50, 0.8, 0.5) + ER(20)))} of {len(striped)} striped"
    yield f"deliberate bursts frees {max(map(freed, bursts))}."


def of_the_default(heard):
    ratio, count = default_over(heard, HIO(130, nu=0.5) + ER(10))
    yield f"needs {ratio.value:.2f} of the steps"
    yield f"on {count} objects"
    yield f"a 95% interval of {ratio.low:.2f} to {ratio.high:.2f} over objects"


def of_the_noise(heard):
    def phi(problem, step, steps, trials, finish="settle"):
        options = {"align": True, "keep": "best", "finish": finish}
        return study(heard, problem, step, steps, trials, **options).phi_quartiles()[1]

    new, old, pure = HIO(130, nu=0.5) + ER(10), HIO(130) + ER(10), HIO(140, 0.5)
    two = specimens.measured(objects.phase_object_2(128), 1e7)
    yield f"10⁷ photons, O_R's best step is {phi(two, new, 30, 50, None):.1f}° from the truth"
    yield f"and that of HIO+ER {phi(two, old, 30, 50, None):.1f}°"
    (both,) = {f"{phi(two, step, 30, 20):.1f}" for step in (new, old)}
    yield f"both are at {both}°, where the best fit near the truth is at {noise_floor(two):.1f}°"

    trials, hard = 7, [specimens.hard_object(k) for k in specimens.HARD]
    noisy = [[specimens.measured(f, photons) for f in hard] for photons in (1e7, 1e8, 1e9)]
    ours, *rivals = (
        stats.gmean([[phi(p, step, 20, trials) for p in row] for row in noisy], axis=1)
        for step in (new, old, pure)
    )
    yield f"ends {listed(f'{r:.2f}' for r in ours / rivals[0])} times as far from the truth"
    yield "with 10⁷, 10⁸ and 10⁹ photons"
    yield f"ends {listed(f'{r:.1f}' for r in ours / rivals[1])} times as far as settled pure HIO"
    yield f"with {trials} trials an object"


def in_the_article(heard):
    for part in (of_the_papers_figures, of_the_failures, of_the_control, of_the_bursts):
        yield from part(heard)
    yield from of_the_default(heard)
    yield from of_the_noise(heard)
    yield f"Against pure HIO the ratio is {default_over(heard, HIO(140, 0.5))[0].value:.2f}"
    yield from of_the_readings(heard)


def of_the_readings(heard):
    baseline = {row["claim"]: row["verdict"] for row in table("verdicts")}
    rows = table("readings")
    moved = {r["claim"] for r in rows if r["verdict"] not in (UNDECIDED, baseline[r["claim"]])}
    assert moved == {"3", "4", "6", "18"}  # those that the article goes through
    yield f"and {len(moved)} verdicts move"
    reruns = [r for r in table("trials") if r["kind"] == "trials" and r["notebooks"] == "16"]
    yield "have {} or {} trials a curve".format(*sorted({int(r["trials"]) for r in reruns}))
    (fig5,) = (r for r in rows if (r["claim"], r["reading"]) == ("10", "double precision"))
    counts = [int(n) for n in re.findall(r"/(\d+)", fig5["evidence"])]
    yield f"have only {min(counts)} to {max(counts)}."

    low, high = (specimens.measured(heard.problems[REAL].truth ** power) for power in (0.7, 1.6))
    seven = heard.bench.run(high, paper.seven(0.8, 0.5), 150, 30)
    yield f"O_R solves {span({k: s for k, s in seven.items() if 'O_R' in k})} trials of 30"
    yield f"HIO alone solves {study(heard, high, HIO(140, 0.8), 150, 30).solved}."
    old = (heard.bench.run(p, paper.traditional(0.8), 150, 30) for p in (low, high))
    yield "solve {} trials of 30 at the lowest contrast, and {} at".format(
        *(listed(solved(studies)) for studies in old)
    )


def in_the_readme(heard):
    yield f"[{len(table('verdicts'))} rules]"
    old, new = heard.traditional(ONE), heard.randomized(ONE)
    yield f"solves {span(old)} trials of 100, and the randomized one {span(new)}"
    failing = [nu for nu, s in heard.varied("nu", 0.3, 0.5, 0.7, 1).items() if s.solved < 95]
    yield f"only our own ν = {listed(failing)} fails"
    yield from of_the_default(heard)
    grains, runs = table("challenges"), table("calibration")
    found = sum(float(g["phi"]) <= (10 if "grid" in g["object"] else 5) for g in grains)
    yield f"solves {found} of {len(grains)} simulated grains"
    close, rough = (
        np.array([float(run["phi"]) for run in runs if run["agreement"] == word])
        for word in ("close", "rough")
    )
    yield f"In {len(runs)} simulated runs"
    yield f"{sum(close > 25)} of its {len(close)} `close` results was over 25° off"
    yield f"at {close.max()}°. So were {sum(rough > 25)} of its {len(rough)} `rough` results"
    yield f"the worst by {rough.max():.0f}°"


def unexplained(text, quotes, given):
    """The numbers that are neither quoted, nor given, nor the label of something."""
    text = re.sub(r"```.*?```|\$\$.*?\$\$|## References.*|\]\([^)]*\)", "]", text, flags=re.S)
    text = " ".join(re.sub(r"^\| [\d, ]+", "", text, flags=re.M).split())
    assert [quote for quote in quotes if quote not in text] == []
    for quote in sorted(quotes, key=len, reverse=True):
        text = text.replace(quote, " ")
    labels = (
        r"(?i:fig\.|notebook|claims?|rules?|object|power|powers) \d[\d.]*((,| and| to) \d[\d.]*)*"
    )
    text = re.sub(rf"`[^`]*`|\$[^$]*\$|{labels}", " ", text)
    return set(re.findall(r"\d+(?:[.,]\d+)*", text)) - set(given.split())


@pytest.mark.parametrize(
    ("page", "quotes"), [("README.md", in_the_readme), ("docs/replication.md", in_the_article)]
)
def test_every_number_comes_from_the_stored_trials(page, quotes, heard):
    assert unexplained((ROOT / page).read_text("utf-8"), list(quotes(heard)), GIVEN[page]) == set()


def test_a_changed_or_a_new_number_is_noticed():
    assert unexplained("Fig. 4: it solves 36 of 100, in 7 s", ["solves 36"], "100") == {"7"}
    with pytest.raises(AssertionError):
        unexplained("it solves 37 of 100", ["solves 36"], "100")


def test_the_published_verdicts_are_those_of_the_stored_trials(heard):
    judged = [(str(c.number), c.verdict, c.evidence) for c in heard.claims()]
    baseline = [row for row in table("readings") if row["reading"] == "baseline"]
    for rows in (table("verdicts"), baseline):
        assert [(row["claim"], row["verdict"], row["evidence"]) for row in rows] == judged


def test_the_readme_gives_each_verdict_and_whether_it_holds_under_every_reading():
    readings = defaultdict(list)
    for row in table("readings"):
        readings[row["claim"]].append(row)
    expected = {}
    for row in table("verdicts"):
        others = [r for r in readings[row["claim"]] if r["verdict"] != row["verdict"]]
        moved = [f"{r['verdict']} with {r['reading']}" for r in others if r["verdict"] != UNDECIDED]
        holds = f"no: {'; '.join(moved)}" if moved else "yes, where decided" if others else "yes"
        expected[row["claim"]] = [", ".join(filter(None, (row["verdict"], row["caveat"]))), holds]
    text = (ROOT / "README.md").read_text("utf-8").replace("**", "")
    rows = re.findall(r"^\| ([\d, ]+) \| .* \| (.*) \| (.*) \|$", text, re.M)
    assert {n: cells for numbers, *cells in rows for n in numbers.split(", ")} == expected


def test_the_index_says_what_each_stored_file_is_and_who_uses_it():
    rows = table("trials")
    assert sorted(row["file"] for row in rows) == sorted(
        p.name for p in STORED_TRIALS.glob("*.csv")
    )
    assert [row["file"] for row in rows if row["notebooks"] and row["object"] == "unnamed"] == []


@pytest.mark.parametrize("number", range(3, 9))
def test_each_plotted_curve_can_be_rechecked_without_prlib(number):
    curves = defaultdict(list)
    for row in table(f"fig{number}"):
        curves[row["panel"], row["curve"], int(row["trials"])].append(int(row["solved"]))
    successes = []
    for row in table("trials"):
        if row["kind"] == "trials" and f"{number:02}" in row["notebooks"].split():
            stored = np.genfromtxt(STORED_TRIALS / row["file"], delimiter=",", names=True)
            successes.append({(k, n) for k, n in stored[["trial", "first_success"]].tolist() if n})
    for (*name, trials), counts in curves.items():
        steps = np.arange(1, len(counts) + 1)
        firsts = (sorted(n for k, n in pairs if k < trials) for pairs in successes)
        assert any(np.searchsorted(f, steps, "right").tolist() == counts for f in firsts), name
    assert len(curves) == {3: 7, 4: 14, 5: 4, 6: 12, 7: 16, 8: 6}[number]
