// Open MCT's provider of a point's history, live values, limits and staleness.

import { receivedAt } from "./fleet.js";
import { history, isUnix } from "./history.js";
import { POINT_TYPE, pointOf } from "./objects.js";

const CHECK_EVERY_MS = 1000;
// A prediction that two newer ones should have replaced says nothing any more.
const STALE_PERIODS = 2;
const STALE_SLACK_S = 10;
// Open MCT's tables need both ends of a limit, and its plots cannot draw an infinite one.
const OUT_OF_SIGHT = 1e9;

export function telemetryProvider(namespace, service, fleet, stale_s) {
  const isOurs = ({ type, identifier }) => type === POINT_TYPE && identifier.namespace === namespace;
  // Open MCT asks whether a value is past its limit and cannot wait for the answer, so each battery's detail is kept.
  const details = new Map();

  async function detailOf(battery, signal) {
    details.set(battery, await service.get(`v1/batteries/${encodeURIComponent(battery)}`, {}, signal));
    return details.get(battery);
  }

  const levelOf = (battery, point) => (details.has(battery) ? point.limit.of(details.get(battery)) : null);

  /** An event that has only just come is stamped by its own time if that is Unix time, and else by its arrival. */
  function liveDatum(point, event) {
    const utc = isUnix(event.time_s) ? 1000 * event.time_s : (event.received_ms ?? Date.now());
    return { utc: Math.round(utc), value: point.value(event), run: event.run };
  }

  /** Whether samples come, but the predictions do not keep up with them. */
  function isBehind({ battery, run, time_s, prediction }) {
    const every_s = details.get(battery)?.config.prediction.every_s;
    return prediction?.run === run && time_s - prediction.time_s > STALE_PERIODS * every_s + STALE_SLACK_S;
  }

  function staleness(object) {
    const { battery, point } = pointOf(object);
    const state = fleet.batteries.get(battery);
    const isHeard = !fleet.problem && Date.now() - state?.received_ms < 1000 * stale_s;
    return { utc: Date.now(), isStale: !isHeard || (point.source === "prediction" && isBehind(state)) };
  }

  return {
    supportsRequest: isOurs,
    async request(object, options) {
      const { battery, point } = pointOf(object);
      const detail = await detailOf(battery, options.signal);
      if (point.source !== "state" || point.stored) return history(service, detail, point, options);
      // The service keeps no history of this one.
      const newest = detail.time_s === null ? [] : [liveDatum(point, { ...detail, received_ms: receivedAt(detail) })];
      return newest.filter(({ utc }) => options.start <= utc && utc <= options.end);
    },

    supportsSubscribe: isOurs,
    subscribe(object, callback) {
      const { battery, point } = pointOf(object);
      let last = fleet.batteries.get(battery);
      const onEvent = (event) => {
        if (event.battery !== battery || event.time_s === null) return;
        // A state also comes when only the config has changed, and with each new connection.
        if (point.source === "state" && event.run === last?.run && event.time_s === last.time_s) return;
        // A prediction may be published after its run has ended, and must not stand for the next pack either.
        if (point.source === "prediction" && event.run < last?.run) return;
        last = event;
        callback(liveDatum(point, event));
      };
      // When a run ends, its last bound must not stand for the next pack until that has a prediction.
      const onState = (state) => {
        if (state.battery !== battery || point.source !== "prediction" || !(state.run > last?.run)) return;
        last = state;
        callback({ utc: Date.now(), value: NaN, run: state.run });
      };
      const onAlert = (alert) => point.limit && alert.battery === battery && detailOf(battery).catch(() => {});
      const stops = [fleet.on(point.source, onEvent), fleet.on("state", onState), fleet.on("alert", onAlert)];
      return () => stops.forEach((stop) => stop());
    },

    supportsLimits: (object) => isOurs(object) && Boolean(pointOf(object).point.limit),
    getLimitEvaluator(object) {
      const { battery, point } = pointOf(object);
      return {
        evaluate(datum, column) {
          const level = levelOf(battery, point);
          if (level === null || (column && column.key !== "value") || !(datum.value < level)) return undefined;
          return { name: point.limit.name, cssClass: "is-limit--lwr is-limit--red", low: -Infinity, high: level };
        },
      };
    },
    getLimits(object) {
      const { battery, point } = pointOf(object);
      return {
        async limits() {
          // If this threw while the service is away, a table would leave the battery out for good.
          await detailOf(battery).catch(() => {});
          const level = levelOf(battery, point);
          const ends = { low: { color: "red", value: level }, high: { color: "red", value: OUT_OF_SIGHT } };
          return level === null ? {} : { CRITICAL: ends };
        },
      };
    },

    supportsStaleness: isOurs,
    async isStale(object) {
      await fleet.tried;
      return staleness(object);
    },
    subscribeToStaleness(object, callback) {
      const timer = setInterval(() => callback(staleness(object)), CHECK_EVERY_MS);
      return () => clearInterval(timer);
    },
  };
}
