// Runs the LuCI page against a stand-in for LuCI, which needs a router.
const assert = require('node:assert');
const fs = require('node:fs');
const test = require('node:test');

const read = (path) => fs.readFileSync(`${__dirname}/../../openwrt/luci-app-rbhorst/files/${path}`, 'utf8');
const menu = JSON.parse(read('usr/share/luci/menu.d/luci-app-rbhorst.json'))['admin/services/rbhorst'];
const rights = JSON.parse(read('usr/share/rpcd/acl.d/luci-app-rbhorst.json'))[menu.depends.acl[0]];

async function open(answers, webListen = null) {
	const options = {};
	const section = (_kind, type) => ({
		option: (_kind, name) => (options[`${type}.${name}`] = { choices: [], value(key) { this.choices.push(key); } }),
	});
	const luci = {
		_: (text) => text,
		E: (_tag, attributes, children) => `${attributes.href ?? ''}${children.join(' ')}`,
		location: { hostname: '192.168.1.1' },
		dom: {},
		poll: { add() {} },
		view: { extend: (methods) => methods },
		uci: { load: async () => [], get: (_config, id) => ({ a: 'yes', b: 'Off' })[id] ?? null, get_first: () => webListen },
		form: { Map: function (config) { assert(rights.write.uci.includes(config)); return { section, render: async () => '' }; } },
		rpc: {
			declare({ object, method }) {
				assert(rights.read.ubus[object].includes(method));
				assert.match(read(`usr/libexec/rpcd/${object}`), new RegExp(`call:${method}\\)`));
				return async () => answers[method];
			},
		},
	};
	const page = new Function(...Object.keys(luci), read(`www/luci-static/resources/view/${menu.action.path}.js`))(...Object.values(luci));
	return { text: await page.render(await page.load()), options };
}

const status = {
	cache: { online: true, bytes: 0, limit_bytes: 48 * 2 ** 30 },
	traffic: { saved_bytes: 1.5 * 2 ** 20 },
	intercept: { devices: [{ name: 'br-lan', ipv4: true }, { name: 'br-guest' }] },
	problems: ['br-guest: the device is down'],
};

test('summarises a running agent', async () => {
	const { text } = await open({ status, disks: [] });
	assert.match(text, /Saved 1.5 MiB Stored 0 B \/ 48.0 GiB Caching for br-lan Problem br-guest: the device is down/);
});

test('offers the switches and the mounted disks while the agent is off', async () => {
	const { text, options } = await open({ status: {}, disks: [{ mount_point: '/mnt/sda1', free_bytes: 1 }, {}] });
	assert.match(text, /Not running/);
	assert.deepEqual(Object.keys(options), ['agent.enabled', 'intercept.enabled', 'wifi.enabled', 'cache.dir', 'cache.size']);
	assert.deepEqual(options['cache.dir'].choices, ['/mnt/sda1/rbhorst']);
	const accepted = (name, values) => values.filter((value) => options[name].validate('', value) === true);
	assert.deepEqual(accepted('cache.size', ['', '20G', '1.5 tib', '20', '0G', '0.1M', 'big']), ['', '20G', '1.5 tib']);
	assert.deepEqual(['a', 'b', 'unset'].map(options['agent.enabled'].cfgvalue), ['1', '0', '1']);
	assert.deepEqual(accepted('cache.dir', ['/mnt/x', 'x']), ['/mnt/x']);
});

test("links to rbhorst's own page only if a browser can reach it", async () => {
	for (const listen of [':8420', ['127.0.0.1:80', '192.168.1.1:8420'], [':8420', '[::1]:80']])
		assert.match((await open({ status, disks: [] }, listen)).text, /http:\/\/192.168.1.1:8420\//);
	for (const listen of [null, '127.0.0.1:8420'])
		assert.doesNotMatch((await open({ status, disks: [] }, listen)).text, /http:/);
});
