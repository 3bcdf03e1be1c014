// EMU Professional with the TCP/IP module. Rows have the manual's register
// numbers. The wire address is one less.

const TARIFF_IN_EITHER_BYTE = { 1: 1, 2: 2, 3: 3, 4: 4, 0x100: 1, 0x200: 2, 0x300: 3, 0x400: 4 };

/** @type {Row[]} */
const REGISTERS = [
  ["energy_import", 4202, "s64", "Wh"],
  ["energy_import_l1", 4206, "s64", "Wh"],
  ["energy_import_l2", 4210, "s64", "Wh"],
  ["energy_import_l3", 4214, "s64", "Wh"],
  ...tariffs("energy_import", 4218, "Wh"),
  ["energy_export", 4282, "s64", "Wh"],
  ["energy_export_t1", 4310, "s64", "Wh"],
  ["energy_export_t2", 4326, "s64", "Wh"],
  ["energy_export_t3", 4342, "s64", "Wh"],
  ["energy_export_t4", 4358, "s64", "Wh"],
  ["reactive_energy_inductive", 4362, "s64", "varh"],
  ["reactive_energy_inductive_l1", 4366, "s64", "varh"],
  ["reactive_energy_inductive_l2", 4370, "s64", "varh"],
  ["reactive_energy_inductive_l3", 4374, "s64", "varh"],
  ...tariffs("reactive_energy_inductive", 4378, "varh"),
  ["reactive_energy_capacitive", 4442, "s64", "varh"],
  ["reactive_energy_capacitive_t1", 4470, "s64", "varh"],
  ["reactive_energy_capacitive_t2", 4486, "s64", "varh"],
  ["reactive_energy_capacitive_t3", 4502, "s64", "varh"],
  ["reactive_energy_capacitive_t4", 4518, "s64", "varh"],
  ...phases("power_#", 4522, "s32", "W"),
  ["power", 4528, "s32", "W"],
  ...phases("reactive_power_#", 4530, "s32", "var"),
  ["reactive_power", 4536, "s32", "var"],
  ...phases("apparent_power_#", 4538, "s32", "VA"),
  ["apparent_power", 4544, "s32", "VA"],
  ["power_demand_max_t1", 4546, "s32", "W"],
  ["power_demand_max_t2", 4548, "s32", "W"],
  ["power_demand_max_t3", 4550, "s32", "W"],
  ["power_demand_max_t4", 4552, "s32", "W"],
  ["power_demand_max", 4554, "s32", "W"],
  ...phases("power_max_#", 4556, "s32", "W"),
  ...phases("power_max_#_time", 4562, "u32", "s"),
  ...phases("voltage_#", 4568, "s16", "0.1 V"),
  ["voltage_l1_l2", 4571, "s16", "0.1 V"],
  ["voltage_l2_l3", 4572, "s16", "0.1 V"],
  ["voltage_l3_l1", 4573, "s16", "0.1 V"],
  ...phases("voltage_min_#", 4574, "s16", "0.1 V"),
  ...phases("voltage_min_#_time", 4577, "u32", "s"),
  ...phases("voltage_max_#", 4583, "s16", "0.1 V"),
  ...phases("voltage_max_#_time", 4586, "u32", "s"),
  ...phases("current_#", 4592, "s32", "mA"),
  ["current", 4598, "s32", "mA"],
  ...phases("current_min_#", 4600, "s32", "mA"),
  ...phases("current_min_#_time", 4606, "u32", "s"),
  ...phases("current_max_#", 4612, "s32", "mA"),
  ...phases("current_max_#_time", 4618, "u32", "s"),
  ...phases("power_factor_#", 4624, "s16", "0.01"),
  ["frequency", 4627, "s16", "0.1 Hz"],
  ["power_failures", 4628, "s16"],
  // One byte of this register holds the tariff, and the manual does not say which.
  ["tariff", 4630, "s16", "", { absent: ["min", 0, 0x80], values: TARIFF_IN_EITHER_BYTE }],
  ...shortCopies("energy_import", 4631, "Wh"),
  ...shortCopies("energy_export", 4637, "Wh"),
  ...shortCopies("reactive_energy_inductive", 4643, "varh"),
  ...shortCopies("reactive_energy_capacitive", 4649, "varh"),
];

/**
 * L1, L2 and L3 in a row. Times are Unix seconds, and 0 means never.
 * @param {string} name with # for the phase
 * @param {number} first
 * @param {string} type
 * @param {string} step
 * @returns {Row[]}
 */
function phases(name, first, type, step) {
  const extras = step === "s" ? { absent: ["0x80000000", 0] } : {};
  const words = type === "s16" ? 1 : 2;
  return ["l1", "l2", "l3"].map((phase, i) => [name.replace("#", phase), first + i * words, type, step, extras]);
}

/**
 * For each of four tariffs: L1, L2, L3 and the total.
 * @param {string} name
 * @param {number} first
 * @param {string} unit
 * @returns {Row[]}
 */
function tariffs(name, first, unit) {
  const names = [1, 2, 3, 4].flatMap((t) => ["_l1", "_l2", "_l3", ""].map((phase) => `${name}${phase}_t${t}`));
  return names.map((name, i) => [name, first + 4 * i, "s64", unit]);
}

/**
 * Copies in 32 bits of a total and its first two tariffs. They overflow, so they are not reported.
 * @param {string} name
 * @param {number} first
 * @param {string} unit
 * @returns {Row[]}
 */
function shortCopies(name, first, unit) {
  return ["", "_t1", "_t2"].map((tariff, i) => [`_${name}${tariff}`, first + 2 * i, "s32", unit]);
}

const MAC = 4096;
const PORT = 4105;
const HTTP_PORT = 4106;
const SERIAL = 4109;
const FIRMWARE = 4111;
const CLOCK = 4200;
const CT = 4629;
const NETWORK = { netmask: 4101, gateway: 4103, ip: 4099 };

/** @type {(io: IO, register: number, count: number) => number[]} */
const read = (io, register, count) => io.read(register - 1, count);
/** @type {(words: number[]) => number[]} */
const bytes = (words) => words.flatMap((word) => [word >> 8, word & 0xff]);
/** @type {(io: IO, register: number) => string} */
const readIP = (io, register) => bytes(read(io, register, 2)).join(".");
/** @type {(ip: string) => number[]} */
const ipWords = (ip) => encode(ip.split(".").reduce((sum, byte) => sum * 256 + Number(byte), 0), "u32");
/** @type {(words: number[]) => boolean} */
const isMask = (words) => /^1*0*$/.test(decode(words, "u32").toString(2).padStart(32, "0"));
/** The simulator's address, mask, gateway and port. */
const LOOPBACK = [0x7f00, 1, 0xff00, 0, 0, 0, 502];

driver({
  name: "emu-professional",
  title: "EMU Professional with the TCP/IP module",
  basis: "vendor manual",
  notes: [
    "It ignores the unit id.",
    "Whether its values include the CT factor is unconfirmed. They are not multiplied; compare them with the display.",
    "Reads across the gaps in its table are unconfirmed, so none is made.",
    "Which byte holds the tariff is unconfirmed. Either is accepted.",
    "When new network settings take effect is unconfirmed. " +
      "They are read back at the new address, or else at the old one.",
  ],
  bus: "tcp",
  anyUnit: true,
  table: {
    registers: REGISTERS.map(([name, register, ...rest]) => [name, register - 1, ...rest]),
    absent: ["min"],
    serial: [SERIAL - 1, "u32", { absent: ["0x80000000"] }],
    readable: [[MAC - 1, FIRMWARE], [CLOCK - 1, CLOCK], [CT - 1, CT - 1]],
  },
  // It has no model code. A Herholdt's registers lie at the same addresses, and make no subnet mask.
  identify(io) {
    const mask = io.read(NETWORK.netmask - 1, 2, { optional: true }) ?? [0, 0];
    if (!isMask(mask)) io.mismatch(`register ${NETWORK.netmask} holds no subnet mask`);
    return {};
  },
  recognise(io) {
    const words = read(io, MAC, 11);
    const hasMAC = words.slice(0, 3).some(Boolean);
    const hasMask = words[NETWORK.netmask - MAC] >= 0xff00;
    const hasPort = words[PORT - MAC] > 0;
    if (!hasMAC || !hasMask || !hasPort) return false;
    const [highestWordOfEnergy] = read(io, 4202, 4);
    return highestWordOfEnergy < 0x100;
  },
  info(io) {
    const [httpPort, bacnetPort, moduleFirmware] = read(io, HTTP_PORT, 3);
    const [firmware, checksum] = read(io, FIRMWARE, 2);
    const clock = read(io, CLOCK, 2);
    const [ct] = read(io, CT, 1);
    return {
      mac: bytes(read(io, MAC, 3)).map((byte) => byte.toString(16).padStart(2, "0")).join(":"),
      firmware,
      firmware_checksum: checksum,
      module_firmware: moduleFirmware,
      http_port: httpPort,
      bacnet_port: bacnetPort,
      clock: decode(clock, "s32") === -(2 ** 31) ? null : decode(clock, "time"),
      ct_ratio: ct === 0x8000 ? null : ct,
    };
  },

  settings: {
    ip: { help: "the module's address", ip: true },
    netmask: { help: "subnet mask", ip: true },
    gateway: { help: "default gateway", ip: true },
    port: { help: "Modbus TCP port", min: 1, max: 65535 },
  },
  readSettings: (io) => ({
    netmask: readIP(io, NETWORK.netmask),
    gateway: readIP(io, NETWORK.gateway),
    ip: readIP(io, NETWORK.ip),
    port: read(io, PORT, 1)[0],
  }),
  configure(io, changes) {
    if (changes.netmask && !isMask(ipWords(changes.netmask))) io.refuse(`${changes.netmask} is no subnet mask`);
    const reservedOrMulticast = /^(0|22[4-9]|2[3-5]\d)\./.test(changes.ip ?? "");
    if (reservedOrMulticast) io.refuse(`no device can have the address ${changes.ip}`);
    // They go in one request, since the first to take effect may end the connection.
    const words = read(io, NETWORK.ip, 7);
    let from = Infinity;
    let to = 0;
    for (const [name, register] of Object.entries({ ...NETWORK, port: PORT })) {
      if (!(name in changes)) continue;
      const fresh = name === "port" ? [changes.port] : ipWords(changes[name]);
      words.splice(register - NETWORK.ip, fresh.length, ...fresh);
      from = Math.min(from, register);
      to = Math.max(to, register + fresh.length);
    }
    const moves = { host: changes.ip, port: changes.port };
    io.write(from - 1, words.slice(from - NETWORK.ip, to - NETWORK.ip), { moves });
  },

  simulate: {
    image: (state) => ({
      holding: {
        [MAC - 1]: [0x0200, ...encode(state.serial, "u32")],
        [NETWORK.ip - 1]: state.network ?? LOOPBACK,
        [HTTP_PORT - 1]: [80, 47808, 12],
        [FIRMWARE - 1]: [17, 0x5a3c],
        [CLOCK - 1]: encode(state.now, "u32"),
        [CT - 1]: [1],
      },
    }),
    write(state, address, words, fn) {
      if (fn !== 16) return { refuse: 1 };
      if (address + 1 < NETWORK.ip || address + words.length > PORT) return { refuse: 2 };
      state.network ??= [...LOOPBACK];
      state.network.splice(address + 1 - NETWORK.ip, words.length, ...words);
    },
  },
});
