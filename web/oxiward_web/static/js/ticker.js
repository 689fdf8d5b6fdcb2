// A worker. A hidden tab's own timers may run only once a minute; a worker's are not slowed.
setInterval(() => postMessage(null), 1000);
