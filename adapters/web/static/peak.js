// The dialog in which an operator corrects the billing peak.

import { correctPeak } from "./api.js";
import { kw } from "./format.js";

const dialog = document.querySelector("#correct");
const form = dialog.querySelector("form");
const error = form.querySelector(".error");

form.onsubmit = async (event) => {
  if (event.submitter.value === "cancel") return;
  event.preventDefault();
  try {
    await correctPeak(form.peak.valueAsNumber);
    dialog.close();
    dispatchEvent(new Event("changed"));
  } catch (refusal) {
    error.textContent = refusal.message;
  }
};

export function editPeak(bookedKw) {
  form.reset();
  form.querySelector(".booked").textContent = kw(bookedKw);
  error.textContent = "";
  dialog.showModal();
}
