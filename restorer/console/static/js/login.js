import { post } from "./api.js";
import { byId } from "./dom.js";

byId("login").onsubmit = async (event) => {
  event.preventDefault();
  try {
    await post("api/login", Object.fromEntries(new FormData(event.target)));
    location.reload();
  } catch (error) {
    byId("refusal").textContent = error.message;
  }
};
