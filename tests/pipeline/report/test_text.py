import pytest

from dmcflow.pipeline.report.text import as_published, spreadsheet_text, with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-76.436812, 0.000394, "-76.43681(39)"),
        (-76.436812, 0.000996, "-76.4368(10)"),
        (-76.436812, 0.25, "-76.44(25)"),
        (-76.436812, 0.999, "-76.4 ± 1.0"),
        (2389.12, 34.3, "2389 ± 34"),
        (-0.5, 0.0, "-0.50000000(0)"),
        (-0.5, 1e-17, "-0.50000000(0)"),
        (-0.5, None, "-0.500000(?)"),
    ],
)
def test_the_error_is_in_units_of_the_last_digit(value, error, text):
    assert with_error(value, error) == text


def test_published_values_gain_no_figures():
    assert as_published(-76.4283, 5e-5) == "-76.42830(5)"
    assert as_published(-76.4283, 0.0012) == "-76.4283(12)"
    assert as_published(-76.438, None) == "-76.438"


@pytest.mark.parametrize("formula", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1"])
def test_formulas_become_text(formula):
    assert spreadsheet_text(formula).startswith("'")
