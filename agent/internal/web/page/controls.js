// Buttons, forms and dialogs. Each shows that it is busy, and what has gone wrong.

import { fill, h, sentence } from './dom.js';

/** @import {Child, Children} from './dom.js' */

/** @param {unknown} message */
export function toast(message) {
	const place = document.querySelector('dialog[open] > .stack > .bad') ?? document.querySelector('#toast');
	const text = h('span', '', sentence(message));
	place?.replaceChildren(text);
	setTimeout(() => text.remove(), message instanceof Error ? 12000 : 4000);
}

/**
 * @param {HTMLElement} control it is not disabled, for it would lose the focus
 * @param {() => unknown} work
 * @param {(error: unknown) => void} report
 */
async function busy(control, work, report) {
	if (control.ariaBusy === 'true') {
		return;
	}
	control.ariaBusy = 'true';
	try {
		await work();
	} catch (error) {
		if (!(error instanceof DOMException && error.name === 'AbortError')) {
			report(error);
		}
	}
	control.ariaBusy = null;
}

/**
 * @param {Child} label
 * @param {() => unknown} work
 * @param {string} [className]
 * @returns {HTMLButtonElement}
 */
export function button(label, work, className = '') {
	const control = h('button', { type: 'button', className, onclick: () => busy(control, work, toast) }, label);
	return control;
}

/**
 * Returns buttons of which one is pressed.
 * @param {string[]} labels
 * @param {(index: number) => unknown} choose
 * @returns {HTMLElement}
 */
export function choice(labels, choose) {
	const press = (/** @type {number} */ chosen) => buttons.forEach((each, i) => { each.ariaPressed = String(i === chosen); });
	const buttons = labels.map((label, i) => button(label, () => { press(i); return choose(i); }, 'plain'));
	press(0);
	return h('div', { className: 'line', role: 'group' }, buttons);
}

/**
 * @param {string} label
 * @param {Partial<HTMLInputElement>} properties
 * @param {string} [help]
 * @returns {HTMLLabelElement}
 */
export function field(label, properties, help) {
	const input = h('input', { autocomplete: 'off', autocapitalize: 'off', spellcheck: false, ...properties });
	const below = help && h('span', 'soft', help);
	return input.type === 'checkbox' ? h('label', 'switch', input, label, below) : h('label', 'grow', label, input, below);
}

/** @typedef {(name: string) => string} Values gives '' for a box that is not ticked */

/**
 * @param {string} action what its button says
 * @param {(value: Values, form: HTMLFormElement) => unknown} submit
 * @param {Child} inline on the button's line
 * @param {Child} [above]
 * @returns {HTMLFormElement}
 */
export function form(action, submit, inline, above) {
	const [send, trouble] = [h('button', 'main', action), h('p', { className: 'bad', role: 'alert' })];
	const element = h('form', '', above, h('div', 'line', inline, send), trouble);
	element.onsubmit = (event) => {
		event.preventDefault();
		fill(trouble);
		const data = new FormData(element);
		busy(send, () => submit((name) => String(data.get(name) ?? ''), element), (error) => fill(trouble, sentence(error)));
	};
	return element;
}

/**
 * @param {string} title
 * @param {Children} content
 * @returns {HTMLDialogElement}
 */
export function dialog(title, ...content) {
	const /** @type {HTMLDialogElement} */ element = h('dialog', { ariaLabel: title },
		h('div', 'stack', h('div', 'line', h('h2', '', title), button('Close', () => element.close(), 'plain')), content, h('p', { className: 'bad', role: 'alert' })));
	element.addEventListener('close', () => element.remove());
	document.body.appendChild(element).showModal();
	element.querySelector('input')?.focus();
	return element;
}

/**
 * Returns a button for what cannot be undone, which asks first.
 * @param {string} label
 * @param {string} question
 * @param {string} consequence
 * @param {() => unknown} work
 * @returns {HTMLButtonElement}
 */
export function careful(label, question, consequence, work) {
	return button(label, () => {
		const asking = dialog(question, h('p', '', consequence), form(label, async () => {
			await work();
			asking.close();
			if (document.activeElement === document.body) { // the button has gone
				document.querySelector('h1')?.focus({ preventScroll: true });
			}
		}, false));
	}, 'danger');
}

/**
 * Returns a text to copy. The clipboard's own API is only for secure addresses.
 * @param {string} text
 * @returns {HTMLElement}
 */
export function copyable(text) {
	const shown = h('output', 'grow', text);
	const copy = button('Copy', () => {
		getSelection()?.selectAllChildren(shown);
		copy.textContent = document.execCommand('copy') ? 'Copied' : 'Copy';
	});
	return h('div', 'line', shown, copy);
}
