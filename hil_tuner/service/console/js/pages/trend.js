// A model and gains from a recorded trend. Nothing here touches a PLC.

import { post, save, send } from "../api.js";
import { el, fill } from "../dom.js";
import { blocksTable, gainsTable, measuresTable, predictionPanel } from "../parts/gains.js";
import { modelPanel } from "../parts/model.js";
import { addRedesign, resultLayout } from "../parts/redesign.js";
import { follow } from "../stream.js";
import { action, field, note, panel } from "../widgets.js";

const CHOICE = { method: "optimal", ms: 1.6, pi: false };

const text = (name, placeholder) => el("input", { name, placeholder, autocomplete: "off" });
const seconds = (name) => el("input", { name, type: "number", step: "any" });
const choose = (name, values) => el("select", { name }, el("option", { value: "" }, "From the file"), values.map((v) => el("option", v)));

function moreOptions() {
  const fields = [
    field("Set point columns", text("setpoints")),
    field("Old gains as KP:TI:TD, negative where more output lowers the PV", text("gains", "2.5:60, -0.8:120:5")),
    field("Seconds between rows, without a time column", seconds("sample_s")),
    field("Start, in seconds from the first row", seconds("start_s")),
    field("End, in seconds from the first row", seconds("end_s")),
    field("Outputs before the first row", text("input_before", "0, 0")),
    field("PV ranges", text("pv_ranges", "0:100, 0:100")),
    field("Output ranges", text("mv_ranges", "0:100, 0:100")),
    field("Unit of time", choose("time_unit", ["us", "ms", "s", "min", "h", "day"])),
    field("Order of a date", choose("date_order", ["dmy", "mdy", "ymd"])),
    field("Decimal mark", choose("decimal", ["point", "comma"])),
    field("Text encoding", text("encoding", "From the file")),
    field("Workbook's sheet", text("sheet", "Name or number")),
  ];
  return el("details", el("summary", "More options"), el("div.fields", fields));
}

function showDesign(layout, design, names) {
  const { stable, variants_stable: variantsStable } = design.measures;
  const level = design.clearance === "never" ? "alarm" : "caution";
  const warning = [
    design.warnings.map((line) => note(line, level)),
    !(stable && variantsStable) && note("These gains may be unstable. Do not use them.", "alarm"),
    design.clearance === "override" && note("Writing these gains would need an override: see Ms, Mt and the warnings.", "caution"),
  ];
  const notes = design.notes.map((line) => el("p.muted.small", line));
  fill(layout.gains, panel("Gains", warning, gainsTable(names, design.gains), measuresTable(design.measures), notes, blocksTable(design.blocks)));
  fill(layout.plots, predictionPanel(design.predictions, names));
}

async function showFit(output, found, signal) {
  const { model, inputs, outputs } = found;
  const layout = resultLayout();
  const design = async (choice) => showDesign(layout, await post("design", { model, ...choice }, signal), outputs);
  const compare = (choice) => post("compare", { model, ...choice }, signal);
  const download = action("Save the model", () => save(new Blob([JSON.stringify(model)]), "model.json"));
  fill(output, found.warnings.map((line) => note(line, "caution")), modelPanel(found, found, outputs, inputs), el("div", download));
  if (found.verdict.grade === "refused") return;
  output.append(layout.element);
  await addRedesign(layout, CHOICE, { design, compare, role: "viewer" });
  await design(CHOICE);
}

export function trendPage(main, _, signal) {
  follow({ samples: false });
  const output = el("div.stack");
  const file = el("input", { type: "file", required: true });
  async function upload() {
    const [body] = file.files;
    const query = { name: body.name, ...Object.fromEntries(new FormData(form)) };
    fill(output, el("p.muted", { role: "status" }, "Reading and fitting…"));
    const headers = { "Content-Type": "application/octet-stream" };
    const response = await send("fit", { method: "POST", query, headers, body, signal }).finally(() => fill(output));
    await showFit(output, await response.json(), signal);
  }
  const hint = "A column is its name or its number. For two loops, give two with a comma between. A run's export needs none.";
  const form = el(
    "form.stack",
    el(
      "div.fields",
      field("File: CSV, text, xlsx or MATLAB", file),
      field("Time column", text("time")),
      field("Output (MV) columns", text("inputs")),
      field("PV columns", text("outputs")),
    ),
    moreOptions(),
    el("div.row", el("p.muted.grow", hint), action("Fit", upload, { kind: "primary", type: "submit" })),
  );
  fill(main, el("h1", "Recorded trend"), panel("Upload", form), output);
}
