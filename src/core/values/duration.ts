/** A length of time, counted in UTC: a day is 24 hours, and a month ends on the last day that the next one has. */
export interface Duration {
  years?: number;
  months?: number;
  weeks?: number;
  days?: number;
  hours?: number;
  minutes?: number;
  seconds?: number;
  milliseconds?: number;
}
