// One run, from its live trend to its verification. All of it is read from the service, so a reload loses nothing.

import { noteRun, setSiteInView } from "../activity.js";
import { get, post, route } from "../api.js";
import { confirmed } from "../confirm.js";
import { el, fill } from "../dom.js";
import { sentence } from "../format.js";
import { report } from "../notice.js";
import { faceplates } from "../parts/faceplate.js";
import { predictionPanel, verificationPanel } from "../parts/gains.js";
import { modelPanel } from "../parts/model.js";
import { heading, progressBar, steps } from "../parts/progress.js";
import { proposalPanel } from "../parts/proposal.js";
import { addRedesign, resultLayout } from "../parts/redesign.js";
import { runTrend } from "../parts/trends.js";
import { every, follow, on } from "../stream.js";
import { action, isActive, levelOf, note, panel } from "../widgets.js";

/** A run of the command line sends no events. */
const POLL_MS = 3000;

function livePanels(run, loops, file, progress, signal) {
  const trend = runTrend(run, loops, signal);
  trend.classList.add("tall");
  const values = faceplates(loops, (live) => live.file === file, signal);
  const title = run.state === "running" ? "Test" : "Write-back";
  return el("div.sidebar", panel(title, progress.element, el("div.live", trend)), panel("Live values", values));
}

function predictions(run) {
  const element = el("div.fill", panel("Predicted responses", el("p.muted", "Simulating…")));
  get(route`runs/${run.id}/predictions`).then(
    (found) => fill(element, predictionPanel(found, run.loops)),
    (error) => fill(element, panel("Predicted responses", note(error.message, "caution"))),
  );
  return element;
}

function showResults(layout, run, details, onChange, signal) {
  const shown = !isActive(run) && run.gains;
  layout.element.hidden = isActive(run) || !run.model;
  fill(layout.gains, shown && proposalPanel(run, details, onChange, signal));
  fill(layout.plots, shown && [details.verification && verificationPanel(details.verification, details.site.loops), predictions(run)]);
}

/** What the run last read from the PLC, which may since have changed. */
function standing(run) {
  const text = run.standing.map((loop) => loop.text).join(" ");
  return text && el("p.muted", `When this run let go: ${text}`);
}

/** Good news is left to the panels below. A doubt about the model belongs above Apply. */
function outcome(run) {
  const isVerdict = run.reason === run.verdict?.reason;
  if (!run.reason || run.reason === run.verification?.reason || (isVerdict && run.verdict.grade === "good")) return null;
  return note(sentence(run.reason), isVerdict ? "caution" : levelOf(run));
}

function giveUpRestore(run, onChange, signal) {
  async function accept() {
    const text = "The tuner will not try again. First put each loop's mode, output, set point and gains right at the PLC.";
    if (await confirmed(`Accept ${run.site} as it stands?`, "Accept", el("p", text), signal)) await post(route`runs/${run.id}/accept`);
    await onChange();
  }
  return el("div", action("Accept the loops as they stand…", accept, { role: "engineer" }));
}

export async function runPage(main, id, signal) {
  const [top, results, model] = [el("div.stack"), resultLayout(), el("div.stack")];
  const progress = progressBar();
  let [shown, panels, loads] = [null, new AbortController(), 0];

  async function load() {
    const ticket = ++loads;
    const run = await get(route`runs/${id}`);
    const changed = ["id", "state", "restored", "reason"].some((key) => run[key] !== shown?.[key]);
    const details = changed && (await get(route`runs/${id}/details`));
    if (changed && run.model && !results.controls.hasChildNodes()) await redesignControls(run, details);
    if (signal.aborted || ticket !== loads) return;
    progress.show(run);
    if (changed) show(run, details);
  }

  function show(run, details) {
    if (!shown) follow({ site: run.site, live: true });
    shown = run;
    noteRun(run);
    setSiteInView(run.site);
    panels.abort();
    panels = new AbortController();
    const both = AbortSignal.any([signal, panels.signal]);
    const file = details.file ?? run.site;
    const hadFocus = [top, results.gains].some((part) => part.contains(document.activeElement));
    fill(
      top,
      heading(run, file),
      steps(run),
      outcome(run),
      !isActive(run) && standing(run),
      !run.restored && !isActive(run) && giveUpRestore(run, load, both),
      run.warnings.map((text) => note(text, "caution")),
      isActive(run) && livePanels(run, details.site.loops, file, progress, both),
      !isActive(run) && !run.model && run.timing && panel("Test", runTrend(run, details.site.loops, both)),
    );
    showResults(results, run, details, load, both);
    if (hadFocus) main.focus({ preventScroll: true });
    fill(model, run.model && !isActive(run) && modelPanel(run, details.fit, run.loops));
  }

  function redesignControls(run, { ms, pi }) {
    async function design(choice) {
      ({ id } = await post(route`runs/${id}/redesign`, choice, signal));
      // Back must still lead to a run that can be rolled back.
      history[shown.state === "applied" ? "pushState" : "replaceState"](null, "", route`#/runs/${id}`);
      await load();
    }
    const compare = (choice) => post(route`runs/${id}/compare`, choice, signal);
    return addRedesign(results, { method: run.method, ms, pi }, { design, compare, role: "operator" });
  }

  on("run", (run) => {
    if (run.id !== id) return;
    if (run.state === shown?.state && run.restored === shown.restored) progress.show(run);
    else load().catch(report);
  }, signal);
  on("reset", () => load().catch(report), signal);
  every(POLL_MS, async () => shown && isActive(shown) && load(), signal);
  results.element.hidden = true;
  fill(main, top, results.element, model);
  await load();
}
