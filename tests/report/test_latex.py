import shutil
import subprocess

import pandas as pd
import pytest

from sweep_engine.report.page import exported

needs_pdflatex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
NAMES = ["beta_h", "alpha2", "S_1(0)", "β_é", "ж", "率_1", "_x", "a__b", "max(I)%"]


def latex(**columns):
    return exported("x", "", pd.DataFrame(columns), inputs=["beta_h"]).exports["tex"].decode()


def assert_compiles(folder, tables):
    body = "\n\n".join(tables)
    (folder / "all.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    command = ["pdflatex", "-draftmode", "-halt-on-error", "-no-shell-escape", "all.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout[-1000:]


def test_names_are_symbols_and_text_stays_text():
    lines = latex(input=["beta_h"], unit=["µg·day⁻¹"], note=["âge ≥ 65, 5 °C_%"], beta_h=[1]).splitlines()
    assert lines[2] == r"input & unit & note & $\beta_{h}$ \\"
    assert lines[4] == r"$\beta_{h}$ & $\mu$g$\cdot$day$^{-1}$ & âge $\geq$ 65, 5 $^\circ$C\_\% & $1$ \\"


def test_a_letter_that_may_lack_a_font_is_kept_behind_a_guard():
    text = latex(note=["ж"])
    assert text.startswith(r"\providecommand{\sweepchar}") and r"\sweepchar{ж}{0436} \\" in text


@needs_pdflatex
def test_any_name_and_any_character_compiles(tmp_path):
    codes = [*range(0x500), *range(0x1D00, 0x2400), *range(0x3000, 0x3020), *range(0xFF00, 0xFF60), 0x1F600]
    rows = ["".join(map(chr, codes[k : k + 40])) for k in range(0, len(codes), 40)]
    assert_compiles(tmp_path, [latex(parameter=NAMES, output=NAMES), latex(note=rows)])
