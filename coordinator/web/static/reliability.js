// Estimated reliability indices, month by month.

import { get } from "./api.js";
import { byId, offer, table, update } from "./dom.js";
import { month, number } from "./wording.js";

const scope = byId("reliability-scope");
const query = () => (scope.value ? `?substation=${encodeURIComponent(scope.value)}` : "");

export const loadReliability = () => get(`api/reliability${query()}`);

export function showReliability({ gateways, refresh }, months) {
  const known = gateways.filter(({ bundle_known }) => bundle_known);
  offer(scope, [["", "All substations"], ...known.map(({ substation }) => [substation, substation])]);
  scope.onchange = refresh;
  byId("reliability-export").dataset.download = `api/reliability.csv${query()}`;
  const figure = (heading, field, digits) => [heading, (row) => number(row[field], digits), "number"];
  update(byId("reliability-table"), months, () => table([
    ["Month", (row) => month(row.month), "short"],
    figure("Incidents", "incidents"),
    figure("Customers served", "customers_served"),
    figure("Customers interrupted", "customers_interrupted"),
    figure("Customer-minutes", "customer_minutes"),
    figure("SAIDI (min)", "saidi_minutes", 1),
    figure("SAIFI", "saifi", 3),
    figure("CAIDI (min)", "caidi_minutes"),
    figure("Planned customer-minutes", "planned_customer_minutes"),
  ], [...months].reverse(), "No sustained outage has ended yet."));
}
