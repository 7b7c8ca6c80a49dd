// Draws a chart with Plotly, and again whenever its box changes in width.

import { once } from "../api.js";
import { fill, h } from "../dom.js";
import { failure } from "../parts/notices.js";
import { barsFigure, waterfallFigure } from "./bars.js";
import { linesFigure } from "./lines.js";

const FIGURES = { lines: linesFigure, bars: barsFigure, waterfall: waterfallFigure };
const CONFIG = { displayModeBar: false, showSendToCloud: false, showTips: false, doubleClick: "reset" };

const plotly = once(
  () =>
    new Promise((resolve, reject) => {
      const onerror = () => reject(new Error("The chart library could not be loaded."));
      document.head.append(h("script", { src: "ui/plotly.min.js", onload: () => resolve(window.Plotly), onerror }));
    }),
);

export async function drawChart(box, chart, signal) {
  const Plotly = await plotly().catch((error) => void fill(box, failure(error)));
  if (!Plotly || signal.aborted) return;
  let drawn = 0;
  const observer = new ResizeObserver(() =>
    requestAnimationFrame(() => {
      const width = box.clientWidth;
      if (width === 0 || width === drawn) return;
      drawn = width;
      const { data, layout } = FIGURES[chart.kind](chart, width);
      Plotly.react(box, data, { ...layout, width }, CONFIG);
    }),
  );
  observer.observe(box);
  signal.addEventListener("abort", () => {
    observer.disconnect();
    Plotly.purge(box);
  });
}
