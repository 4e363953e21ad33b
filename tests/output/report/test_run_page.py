from dataclasses import asdict

import numpy as np
import polars as pl
import pytest

from surveil.designs.exhibits import Chart, Exhibit, Series, Table
from tests.pages import column

TOP = "#signal-table"
MARKUP = "<script>alert(1)</script><img src=x onerror=alert(2)>\"'&amp;{{ 7 * 7 }}"
NOTHING = dict.fromkeys(("score", "ci_lower", "ci_upper", "se_log_score", "p", "q"))
CALIBRATED = {
    "on": "screen",
    "mean": np.log(1.5),
    "sd": 0.1,
    "controls": 200,
    "expected_absolute_systematic_error": 0.41,
}


def test_says_that_a_signal_is_a_hypothesis_and_what_it_found(draw, scores, visit):
    rows = scores({"q": 0.01}, {"q": 0.049, "score": 0.5}, {"q": 0.001}, {"q": 0.05})
    page = visit(draw(rows))
    assert "A signal is a hypothesis" in page.inner_text("header")
    assert page.locator(".tiles b").all_inner_texts() == ["2", "4", "2", "1"]
    assert "not calibrated" in page.inner_text("#calibration")


def test_raised_pairs_come_first_and_an_infinite_ratio_is_among_them(draw, scores, visit):
    rows = scores(
        {"score": 0.1, "p": 1e-50},
        {"p": 1e-3},
        NOTHING | {"status": "no exposed controls", "p": 1e-9},
        NOTHING | {"status": "no cases"},
        {"p": 0.0},
    )
    page = visit(draw(rows))
    assert column(page, TOP, "Drug") == ["5", "3", "2", "1", "4"]
    assert column(page, TOP, "Odds ratio (95% CI)")[:2] == [
        "2.00 1.00 to 4.00",
        "∞ no exposed controls",
    ]
    assert column(page, TOP, "p")[0].startswith("<1e-300")


def test_sorts_numbers_as_numbers_with_the_missing_last(draw, scores, visit):
    page = visit(draw(scores(*({"cases": n} for n in (900, None, 10_000, 80)))))
    heading = page.locator(f"{TOP} button:text-is('Cases')")
    heading.click()
    assert column(page, TOP, "Cases") == ["80", "900", "10,000", "masked"]
    heading.click()
    assert column(page, TOP, "Cases") == ["10,000", "900", "80", "masked"]


def test_ids_keep_all_64_bits(draw, scores, visit):
    ids = [2**63 - 1, 7, 2**63 - 2]
    page = visit(draw(scores(*({"drug_concept_id": id, "p": 0.1 * n} for n, id in enumerate(ids)))))
    page.locator(TOP).get_by_role("button", name="Drug").click()
    assert column(page, TOP, "Drug") == [str(id) for id in sorted(ids)]
    page.fill(f"{TOP} input", str(2**63 - 2))
    assert column(page, TOP, "Drug") == [str(2**63 - 2)]


def test_search_finds_rows_out_of_view_by_every_word(draw, scores, visit):
    named = [{"drug_name": "Aspirin", "condition_name": "Bleed", "p": 0.01}] * 70
    page = visit(draw(scores(*named, {"drug_name": "Aspirin", "condition_name": "Ménière's"})))
    assert len(column(page, TOP, "Drug")) == 15
    page.locator(TOP).get_by_role("button", name="Show more").click()
    assert len(column(page, TOP, "Drug")) == 60
    page.fill(f"{TOP} input", "MENIERE asp")
    assert column(page, TOP, "Drug") == ["Aspirin 71"]
    page.fill(f"{TOP} input", "(warfarin")
    assert column(page, TOP, "Drug") == []


def test_text_from_the_user_is_never_markup(draw, scores, visit, tiny):
    rows = scores(*[{"drug_name": MARKUP, "condition_name": "<script>", "q": 0.001}] * 6)
    chart = Chart(MARKUP, MARKUP, MARKUP, [MARKUP], [Series(MARKUP, [1.0])] * 2, MARKUP)
    exhibit = Exhibit(1, 21, [Table(MARKUP, [MARKUP], [[MARKUP]], MARKUP)], [chart])
    page = visit(
        draw(
            rows,
            stem=MARKUP,
            exhibits=[asdict(exhibit)],
            settings=tiny.manifest["settings"] | {"DRUG ERA TABLE": MARKUP},
            data_notes={"rows": {MARKUP: {MARKUP: 1}}, "remarks": [MARKUP]},
        )
    )
    assert column(page, TOP, "Drug")[0] == f"{MARKUP} 1"
    assert column(page, TOP, "Condition")[0] == "<script> 21"
    assert (page.locator("script").count(), page.locator("img").count()) == (1, 0)


def test_the_forest_plot_puts_estimates_under_their_ticks(draw, scores, visit):
    page = visit(draw(scores({"score": 2.0, "ci_lower": 1.0, "ci_upper": 5.0}, {"ci_upper": None})))
    ticks = {t.text_content(): t.get_attribute("x") for t in page.locator(f"{TOP} th text").all()}
    line, dot = (page.locator(f"{TOP} td {shape}").first for shape in ("line", "circle"))
    drawn = [line.get_attribute("x1"), dot.get_attribute("cx"), line.get_attribute("x2")]
    assert drawn == [ticks["1"], ticks["2"], ticks["5"]]
    assert page.locator(f"{TOP} tbody tr:nth-child(2) .off-right").count() == 1


def test_calibration_decides_the_order(draw, scores, visit):
    rows = scores(
        {"p": 1e-20, "calibrated_score": 1.1, "calibrated_p": 0.3, "calibrated_q": 0.6},
        {"p": 1e-5, "calibrated_score": 3.0, "calibrated_p": 1e-4, "calibrated_q": 0.01},
        NOTHING | {"status": "no exposed controls", "p": 1e-6, "q": 0.01},
    )
    page = visit(draw(rows, calibration=CALIBRATED))
    assert column(page, TOP, "Drug") == ["2", "3", "1"]
    assert "ratio of 1.50, and bias alone spreads 95% of them from 1.23 to 1.82" in page.inner_text(
        "#calibration"
    )


def test_a_pair_has_one_row_and_its_windows_are_in_its_detail(draw, scores, visit):
    first = {"drug_concept_id": 1, "window": "early", "passes_diagnostics": False}
    page = visit(draw(scores(first, first | {"window": "late", "score": 9.0, "p": 1e-9})))
    assert column(page, TOP, "Odds ratio (95% CI)") == ["2.00 1.00 to 4.00 fails diagnostics"]
    assert column(page, "#pair_1_21", "Window") == ["early", "late"]


def test_scores_without_p_are_in_order_of_size(draw, scores, visit):
    rows = scores(*(NOTHING | {"score": score} for score in (1.1, 3.0, 0.5, 2.0, 1.0)))
    page = visit(draw(rows, analysis="blr"))
    assert column(page, TOP, "Drug") == ["2", "4", "1", "5", "3"]
    assert "no p-values" in page.inner_text("#signals")


def test_a_run_with_no_rows_or_attrition_has_a_report(draw, scores, visit):
    assert "No pair has a row" in visit(draw(scores(), attrition=[])).inner_text("#signals")


def test_masked_pairs_are_counted_apart(draw, scores, visit):
    hidden = NOTHING | {"status": "masked", "exposed_cases": None}
    page = visit(draw(scores(hidden, hidden, {})))
    assert page.locator(".tiles div", has_text="masked").locator("b").inner_text() == "2"
    assert column(page, TOP, "Exposed cases") == ["1", "masked", "masked"]


def test_a_trial_from_a_table_names_no_concept(draw, scores, visit):
    page = visit(draw(scores({"drug_concept_id": 0, "condition_concept_id": 0}), attrition=[]))
    assert column(page, TOP, "Drug") == ["treatment"]
    assert "2.00 (1.00 to 4.00)" in page.inner_text(".tiles")


def test_attrition_adds_up_and_owns_to_masked_counts(draw, scores, visit):
    steps = ("condition_concept_id", "within_limits", "found_any_control", "found_all_controls")
    counts = [(21, 100, 90, 50), (22, 300, 290, 250), (23, 600, None, None)]
    page = visit(draw(scores({}), attrition=[dict(zip(steps, n, strict=True)) for n in counts]))
    totals = "#attrition .listing:first-of-type"
    assert column(page, totals, "Left") == ["1,000", "at least 380", "at least 300"]
    assert "5.0% found no control, and 20.0% found some" in page.inner_text("#attrition")


def test_comparators_are_listed_and_a_link_opens_the_detail(draw, scores, visit):
    against = {"comparator_concept_id": 9, "approach": "nested", "window": "risk", "score": 0.94}
    compared = scores(against | {"drug_score": 3.35, "comparator_score": 3.56})
    exhibits = [asdict(Exhibit(drug, 21, [Table("Flow", ["n"], [[1234]])])) for drug in (1, 2)]
    page = visit(draw(scores({}, {}), {"Comparators": compared}, exhibits=exhibits))
    assert column(page, "#comparators", "Comparator's score") == ["3.56"]
    assert not page.is_visible("#pair_2_21 table")
    page.locator(TOP).get_by_role("link", name="2").click()
    assert column(page, "#pair_2_21", "n") == ["1,234"]


def test_the_page_does_not_grow_with_the_number_of_pairs(draw, scores):
    size, rng = 300_000, np.random.default_rng(1)
    rows = scores({})[np.zeros(size, int)].with_columns(
        drug_concept_id=pl.int_range(size),
        score=np.exp(rng.normal(size=size)),
        se_log_score=rng.random(size),
        p=rng.random(size) ** 4,
    )
    assert draw(rows).stat().st_size < 1_000_000


def test_the_roc_curve_encloses_the_auc(draw, scores, visit):
    from sklearn.metrics import roc_auc_score

    values, truth = [0.0, 1.0, 1.0, 2.0, 3.0, 0.5], [False, False, True, False, True, True]
    known = {
        "pairs": [
            {"drug_concept_id": drug, "condition_concept_id": 21, "positive": positive}
            for drug, positive in enumerate(truth, 1)
        ],
        "scored": {"negative": 3, "positive": 3},
        "before": {"auc": 0.5},
        "after": {"auc": None},
    }
    page = visit(draw(scores(*({"score": value} for value in values)), reference_set=known))
    path = page.get_attribute("svg[aria-label='ROC curve'] .raw", "d")
    x, y = np.array([point.split() for point in path[1:].replace("h0", "").split("L")], float).T
    area = np.trapezoid(1 - y / y.max(), x / x.max())
    assert area == pytest.approx(roc_auc_score(truth, values), abs=1e-3)
