// Print a battery's bounds and alerts as they come, and resume after a lost connection.
//     node examples/subscribe.mjs BATTERY [URL]      (Node 20 needs --experimental-websocket)
const [battery, url = "http://127.0.0.1:8000"] = process.argv.slice(2);

// A browser's WebSocket cannot set headers, so the key travels as a subprotocol.
const key = process.env.PROGNOSER_API_KEY;
const protocols = key ? ["prognoser", `bearer.${Buffer.from(key).toString("base64url")}`] : [];

const seconds = (value) => (value === null ? "unknown" : `${Math.floor(value)} s`);
let after = 0;

function connect() {
  const stream = `${url.replace(/^http/, "ws")}/v1/batteries/${encodeURIComponent(battery)}/stream`;
  const socket = new WebSocket(`${stream}?after=${after}`, protocols);
  let retry;
  socket.onmessage = ({ data }) => {
    const event = JSON.parse(data);
    if (event.type === "prediction") {
      after = event.sequence;
      console.log(`#${after} ${event.status}: from ${seconds(event.rul_lower_s)} to ${seconds(event.rul_upper_s)}`);
    } else if (event.type === "alert") {
      console.log(`alert: ${event.message}`);
    }
  };
  socket.onerror = socket.onclose = ({ code, reason }) => {
    if (code >= 4400) {
      console.error(`Refused (${code}): ${reason}`); // A wrong key or battery: trying again would not help.
      process.exit(1);
    }
    retry ??= setTimeout(connect, 1000);
  };
}

connect();
