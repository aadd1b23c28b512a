// Connections and rates, each with the last minute drawn beside it.
import { element, find } from './dom.js';

/** @typedef {import('./main.js').Status & { at: number }} Sample */

const SVG = 'http://www.w3.org/2000/svg';
const SAMPLES = 120;
/** A rate is taken over this many samples, which smooths it. */
const SPAN = 4;

/** @type {Sample[]} */
let samples = [];

/** @param {number} number */
const format = (number) => number.toLocaleString('en', { maximumFractionDigits: number < 10 ? 1 : 0 });

/** @param {'rev' | 'denialCount' | 'connectionsOpened'} counter */
function ratesOf(counter) {
  return samples.map((sample, index) => {
    const earlier = samples[Math.max(index - SPAN, 0)];
    return ((sample[counter] - earlier[counter]) * 1000) / (sample.at - earlier.at || 1);
  });
}

/**
 * @param {string} id
 * @param {string} name
 */
function meter(id, name) {
  const [figure, note] = [element('strong', ''), element('span', 'quiet')];
  const [chart, line] = [document.createElementNS(SVG, 'svg'), document.createElementNS(SVG, 'polyline')];
  chart.setAttribute('viewBox', `0 -2 ${SAMPLES} 34`);
  chart.setAttribute('preserveAspectRatio', 'none');
  chart.append(line);
  find('#meters').append(element('div', { id, className: 'card meter' }, element('h2', '', name), note, figure, chart));
  return (/** @type {number[]} */ values, /** @type {string} */ remark) => {
    const top = Math.max(...values, 1);
    const points = values.map((value, index) => `${SAMPLES - values.length + index + 1},${30 - (30 * value) / top}`);
    line.setAttribute('points', points.join(' '));
    figure.textContent = format(values.at(-1) ?? 0);
    note.textContent = remark;
  };
}

const drawConnections = meter('connections', 'Connections');
const drawWrites = meter('writes', 'Writes / s');
const drawDenials = meter('denial-rate', 'Denials / s');

/** @param {import('./main.js').Status} status */
export function addSample(status) {
  const earlier = samples.filter(({ run }) => run === status.run).slice(1 - SAMPLES);
  samples = [...earlier, { ...status, denials: [], at: performance.now() }];
  drawConnections(samples.map(({ connections }) => connections), `${format(ratesOf('connectionsOpened').at(-1) ?? 0)} new / s`);
  drawWrites(ratesOf('rev'), `rev ${format(status.rev)}`);
  drawDenials(ratesOf('denialCount'), `${format(status.denialCount)} in all`);
}
