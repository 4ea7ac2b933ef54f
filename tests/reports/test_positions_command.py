import pytest
import typer

from pmx_cli.commands import reports
from pmx_sandbox.defaults import ACCOUNTS


def test_a_combo_shows_its_raw_figures_until_it_is_closed(exchange, control, monkeypatch, capsys):
    monkeypatch.setattr(reports, "open_exchange", lambda _: exchange)
    monkeypatch.setattr(reports, "uses_stack", lambda _: False)
    control.add_instruments(["HELD", "FLAT"], listed=False)
    for symbol, side in (("HELD", "buy"), ("FLAT", "buy"), ("FLAT", "sell")):
        control.trade(ACCOUNTS[0], symbol, side, "0.5", "3")
    with pytest.raises(typer.Exit):
        reports.positions()
    shown = " ".join(capsys.readouterr().out.split())
    assert "HELD 300 raw 15000 raw 0 raw" in shown
    assert "FLAT" not in shown
