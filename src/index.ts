export { type AppOptions, buildApp } from './app.js';
export { type Config, type ConfigSources, loadConfig, parseConfig } from './config/load.js';
export { ConfigError } from './config/problems.js';
