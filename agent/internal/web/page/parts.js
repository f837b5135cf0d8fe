// What the pages are laid out with.

import { fill, h, icon, sentence } from './dom.js';

/** @import {Child, Children, Icon} from './dom.js' */

/** @type {(title: string, ...beside: Children) => HTMLElement} */
export const heading = (title, ...beside) => h('div', 'line', h('h1', { tabIndex: -1 }, title), beside);

/** @type {(title: string, ...content: Children) => HTMLElement} */
export const card = (title, ...content) => h('section', 'card', h('h2', '', title), content);

/** @type {(...text: Children) => HTMLElement} */
export const soft = (...text) => h('p', 'soft', text);

/** @type {(text: string, good?: boolean) => HTMLElement} */
export const tag = (text, good) => h('span', good ? 'tag good' : 'tag', text);

/** @type {(picture: Icon, title: string, ...advice: Children) => HTMLElement} */
export const empty = (picture, title, ...advice) => h('div', 'empty', icon(picture), h('h3', '', title), h('p', '', advice));

/** @type {(problems?: unknown[]) => Children} */
export const notices = (problems = []) => problems.map((problem) => h('div', 'notice', icon('warning'), h('p', '', sentence(problem))));

/** @type {(items: Children) => HTMLElement} */
export const rows = (items) => h('ul', 'rows', items);

/** @type {(title: Child, details: Child, ...actions: Children) => HTMLElement} */
export const row = (title, details, ...actions) => h('li', 'line', h('div', 'grow', h('h3', '', title), soft(details)), actions);

/** @type {(summary: string, ...content: Children) => HTMLElement} */
export const more = (summary, ...content) => h('details', '', h('summary', '', summary), h('div', 'stack', content));

/** @type {(label: string, value: string, ...below: Children) => HTMLElement} */
export const figure = (label, value, ...below) => h('section', 'card', soft(label), h('p', 'figure', value), below);

/** @type {(label: string, part: number, whole: number) => HTMLElement} */
export const meter = (label, part, whole) => h('progress', { ariaLabel: label, max: Math.max(whole, 1), value: part });

/** @type {(svg: string, alt: string) => HTMLElement} */
export const qr = (svg, alt) => h('img', { className: 'qr', alt, src: `data:image/svg+xml,${encodeURIComponent(svg)}` });

/** @typedef {HTMLElement & {refresh: () => Promise<void>}} Live */

/**
 * Returns a part that loads its own content, and again now and then while it is looked at.
 * @template Data
 * @param {() => Promise<Data>} load
 * @param {(data: Data, refresh: () => Promise<void>) => Child} render
 * @param {number} [seconds]
 * @returns {Live}
 */
export function live(load, render, seconds) {
	let [shown, asked] = ['', 0];
	const part = Object.assign(h('div', 'stack', soft('Loading…')), { refresh });
	async function refresh() {
		const turn = ++asked;
		try {
			const data = await load();
			if (turn === asked && shown !== JSON.stringify(data)) {
				shown = JSON.stringify(data);
				fill(part, render(data, refresh));
			}
		} catch (error) {
			if (turn === asked) {
				shown = '';
				fill(part, notices([error]));
			}
		}
	}
	async function again() {
		if (part.isConnected) {
			await (document.hidden || document.querySelector('dialog') || refresh());
			setTimeout(again, 1000 * (seconds ?? 0));
		}
	}
	refresh().then(() => seconds && setTimeout(again, 1000 * seconds));
	return part;
}
