import { call } from './api.js';
import { field, form } from './controls.js';
import { h, sentence } from './dom.js';
import { heading, soft } from './parts.js';

/** @type {(session: API.Session) => HTMLElement} */
export function login(session) {
	const how = soft(sentence(session.has_password
		? "Forgotten it? Set a new one from the router's shell, with 'rbhorst password'"
		: "Set one from the router's shell, with 'rbhorst password', and reload this page"));
	const entry = form('Log in', async (value) => {
		await call('POST session', { body: { password: value('password') } });
		dispatchEvent(new Event('session'));
	}, field('Password', { name: 'password', type: 'password', autocomplete: 'current-password', autofocus: true, required: true }));
	return h('section', 'card narrow', heading('Log in'), session.has_password ? entry : h('p', '', 'This router has no password yet.'), how);
}
