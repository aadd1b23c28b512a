// Usage: node server.js PORT FOLDER. AceBase at its fastest: no authentication, no rules, no log.
import { AceBaseServer } from 'acebase-server';

const [port, path] = process.argv.slice(2);
const settings = { host: '127.0.0.1', port: Number(port), path, logLevel: 'error', authentication: { enabled: false } };
await new AceBaseServer('bench', settings).ready();
