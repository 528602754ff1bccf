import contextlib
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import time

import nbformat
import preliz as pz
import pytest

import lifedist_pymc as ld


def test_controls_refit_and_the_code_reproduces_the_fit():
    explorer = ld.explore("gompertz_extension", "carbon_fibre")
    first, controls = explorer.fit, explorer._controls["alpha"]
    explorer.pin()
    for kind in controls.kind.options:
        controls.kind.value = kind
        assert not explorer._message.value
        assert str(explorer.fit.priors["alpha"]).startswith("0." if kind == "fixed" else kind)
    controls.kind.value = "Gamma"
    controls.sliders[0].value = 0.5
    assert explorer.fit.priors["alpha"].values[0] == 20
    assert explorer.pinned is first
    assert "pinned" in explorer._picture.value
    explorer.set_priors(theta=pz.HalfStudentT(3, 2))
    assert eval(explorer.code).summary().equals(explorer.fit.summary())


def test_an_invalid_choice_keeps_the_last_good_result():
    explorer = ld.explore("glfr", ld.LifetimeData([1, 2, 4, 7], label="<b>"))
    good, picture = explorer.fit, explorer._picture.value
    explorer._controls["beta"].boxes[0].value = -1
    assert "must be positive" in explorer._message.value
    explorer.set_priors(alpha=ld.priors.jeffreys())
    assert "improper" in explorer._message.value
    assert (explorer.fit, explorer._picture.value) == (good, picture)
    assert "by &lt;b&gt;" in picture
    explorer.set_priors("weak")
    assert not explorer._message.value


def test_compare_priors():
    priors = {"flat": "jeffreys", "firm": {"rate": pz.Gamma(10, 5)}}
    table, figure = ld.compare_priors("exponential", [1, 2, 3], priors, method="conjugate")
    assert table["mean"].to_dict() == pytest.approx(
        {("flat", "rate"): 0.5, ("firm", "rate"): 13 / 11}
    )
    assert len(figure.axes) == 1


@pytest.fixture
def notebook_url(tmp_path):
    cell = nbformat.v4.new_code_cell("import lifedist_pymc as ld\nld.explore('weibull', 'kevlar')")
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    nbformat.write(nbformat.v4.new_notebook(cells=[cell], metadata=kernel), tmp_path / "try.ipynb")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    token = secrets.token_hex()
    options = [
        *("--no-browser", "--allow-root", "--ip=127.0.0.1", f"--port={port}"),
        *(f"--IdentityProvider.token={token}", "--ServerApp.port_retries=0"),
        *("--LabApp.news_url=None", "--LabApp.extension_manager=readonly"),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    folders = {
        f"JUPYTER_{name}_DIR": str(tmp_path / name) for name in ("CONFIG", "RUNTIME", "DATA")
    }
    command = [sys.executable, "-m", "jupyterlab", *options]
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | folders) as server:
        try:
            for _ in range(240):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.5)
            yield f"http://127.0.0.1:{port}/lab/tree/try.ipynb?token={token}"
        finally:
            server.terminate()


@pytest.mark.skipif(
    not (shutil.which("chromium") or os.environ.get("CI")), reason="needs chromium on the PATH"
)
def test_in_jupyterlab(notebook_url, tmp_path):
    from playwright.sync_api import expect, sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=[
                "--disable-background-networking",
                "--disable-component-update",
                "--disable-quic",
            ],
        )
        page, wait = browser.new_page(viewport={"width": 1400, "height": 900}), 120_000
        page.set_default_timeout(wait)
        page.goto(notebook_url)
        accept = page.locator(".jp-Dialog .jp-mod-accept")
        page.add_locator_handler(accept, lambda: accept.click())
        page.get_by_text(re.compile(r"Python 3.*\| Idle")).first.wait_for()
        row = page.locator(".lifedist-summary tr").nth(1).locator("td")
        # JupyterLab drops a request that arrives while it is still attaching the kernel.
        for _ in range(10):
            page.locator(".jp-Cell .cm-content").first.click()
            page.keyboard.press("Control+Enter")
            page.wait_for_timeout(2000)
            expect(page.locator(".jp-InputPrompt").first).not_to_contain_text("*", timeout=wait)
            with contextlib.suppress(AssertionError):
                expect(row.first).to_be_visible(timeout=10_000)
                break
        expect(row.nth(2)).to_have_text(re.compile(r"^1\.3"), timeout=wait)
        page.get_by_role("button", name="Pin this result").click()
        page.locator(".widget-dropdown select").first.select_option(label="Gamma")
        expect(row.nth(1)).to_contain_text("Gamma", timeout=wait)
        box = page.locator(".widget-text input").first
        box.fill("60")
        box.press("Enter")
        expect(row.nth(2)).to_have_text(re.compile(r"^1\.[6-9]"), timeout=wait)
        page.screenshot(path=tmp_path / "explorer.png")
        browser.close()
