const js = require('@eslint/js');

const readOnly = (...names) => Object.fromEntries(names.map((name) => [name, 'readonly']));

module.exports = [
	js.configs.recommended,
	{
		files: ['openwrt/**/*.js'],
		languageOptions: {
			sourceType: 'script',
			parserOptions: { ecmaFeatures: { globalReturn: true } },
			globals: readOnly('_', 'E', 'dom', 'form', 'location', 'poll', 'rpc', 'uci', 'view'),
		},
	},
	{
		files: ['agent/**/*.js'],
		languageOptions: { sourceType: 'script', globals: readOnly('document', 'fetch', 'getSelection', 'setTimeout') },
	},
	{
		files: ['scripts/**/*.js'],
		languageOptions: { sourceType: 'commonjs', globals: readOnly('__dirname') },
	},
];
