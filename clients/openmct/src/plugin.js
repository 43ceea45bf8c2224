// An Open MCT plugin that shows a prognoser service's batteries. docs/openmct.md describes its options.

import { Fleet } from "./fleet.js";
import { compositionProvider, objectProvider, POINT_TYPE, ROOT_KEY } from "./objects.js";
import { FORMATS } from "./points.js";
import { Service } from "./service.js";
import { telemetryProvider } from "./telemetry.js";

export const VERSION = "0.3.0";

export default function prognoser({ url, key = null, name = "Batteries", namespace = "prognoser", stale_s = 15 }) {
  return function install(openmct) {
    const service = new Service(url, key);
    const fleet = new Fleet(service);
    openmct.once("destroy", () => fleet.close());

    for (const format of FORMATS) openmct.telemetry.addFormat(format);
    openmct.types.addType(POINT_TYPE, { name: "Battery telemetry", cssClass: "icon-telemetry" });
    openmct.objects.addRoot({ namespace, key: ROOT_KEY });
    openmct.objects.addProvider(namespace, objectProvider(namespace, name));
    openmct.composition.addProvider(compositionProvider(openmct, namespace, fleet));
    openmct.telemetry.addProvider(telemetryProvider(namespace, service, fleet, stale_s));

    const indicator = openmct.indicators.simpleIndicator();
    const showConnection = () => {
      indicator.text(`${name}: ${fleet.problem ?? "connected"}`);
      indicator.statusClass(fleet.problem ? "s-status-warning-hi" : "s-status-on");
    };
    indicator.iconClass("icon-connectivity");
    indicator.description(`prognoser plugin ${VERSION}`);
    showConnection();
    fleet.on("connection", showConnection);
    openmct.indicators.add(indicator);
  };
}
