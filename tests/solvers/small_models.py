import sweep_engine as se


def model(equations, initial, order=None, nonnegative=True, **parameters):
    """Equations may be parted by semicolons."""
    fields = {"initial": initial, "parameters": parameters, "order": order, "nonnegative": nonnegative}
    return se.Model(equations=equations.replace(";", "\n"), **fields)


def values(m, outputs, **solve):
    """Those of the model's own values, which must be `ok`."""
    row = se.evaluate(m, None, outputs, **solve).iloc[0]
    assert row["status"] == "ok"
    return row[outputs].tolist()
