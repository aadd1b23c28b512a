// The package's types: the client's, and those of `require('larchdb')` inside a rules file.
export * from './types/index.js';
export * from './rules.js';
