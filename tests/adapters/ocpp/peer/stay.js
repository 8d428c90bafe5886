// node stay.js PORT IDENTITY VERSION TAG: plays one stay, which ends when stdin does. Any breach of a schema is fatal.
const { RPCClient, createValidator } = require('ocpp-rpc');

const [port, identity, version, tag] = process.argv.slice(2);
const old = version === '1.6';
const now = () => new Date().toISOString();
const fail = error => { console.error(error); process.exit(1); };

// The package's 2.1 schemas carry ids that its own validator does not look for.
const schemas = require('ocpp-rpc/lib/schemas/ocpp2_1.json')
  .map(each => ({ ...each, $id: each.$id.replace(/Request$/, '.req').replace(/Response$/, '.conf') }));
const client = new RPCClient({
  endpoint: `ws://127.0.0.1:${port}/steve/websocket`, identity, password: process.env.VOLTYARD_OCPP_PASSWORD,
  protocols: [`ocpp${version}`], strictMode: true, strictModeValidators: [createValidator('ocpp2.1', schemas)],
  reconnect: false,
});
client.on('strictValidationFailure', ({ method, error }) => fail(`${method}: ${error.message}`));

const watts = {};
let transactionId, seqNo = 0;
const call = (action, body) => client.call(action, body).catch(fail);
const status = name => call('StatusNotification', old
  ? { connectorId: 1, errorCode: 'NoError', status: name }
  : { evseId: 1, connectorId: 1, timestamp: now(), connectorStatus: name === 'Available' ? name : 'Occupied' });
const event = (eventType, triggerReason, chargingState, more) => call('TransactionEvent', {
  eventType, triggerReason, timestamp: now(), seqNo: seqNo++, transactionInfo: { transactionId, chargingState }, ...more,
});

function meter() {
  const power = transactionId ? watts.TxProfile ?? watts.TxDefaultProfile ?? 0 : 0;
  const sampledValue = Object.entries({
    'Power.Active.Import': Math.max(power, 0), 'Power.Active.Export': Math.max(-power, 0), SoC: 40,
  }).map(([measurand, value]) => ({ measurand, value: old ? String(value) : value }));
  const meterValue = [{ timestamp: now(), sampledValue }];
  if (old) return call('MeterValues', { connectorId: 1, transactionId, meterValue });
  if (transactionId) return event('Updated', 'MeterValuePeriodic', 'Charging', { meterValue });
}

const accepted = { status: 'Accepted' };
const answers = {
  GetConfiguration: () => ({
    configurationKey: [{ key: 'ChargingScheduleAllowedChargingRateUnit', readonly: true, value: 'Current,Power' }],
  }),
  GetVariables: ({ getVariableData }) => ({
    getVariableResult: getVariableData.map(each => ({ ...each, attributeStatus: 'UnknownVariable' })),
  }),
  SetVariables: ({ setVariableData }) => ({
    setVariableResult: setVariableData.map(({ component, variable }) => ({ component, variable, attributeStatus: 'Accepted' })),
  }),
  ChangeConfiguration: () => accepted,
  NotifyAllowedEnergyTransfer: () => accepted,
  ClearChargingProfile: () => ({ status: 'Unknown' }),
  TriggerMessage: ({ requestedMessage }) => {
    if (requestedMessage !== 'MeterValues') return { status: 'NotImplemented' };
    setTimeout(meter, 10);
    return accepted;
  },
  SetChargingProfile: request => {
    const profile = request.csChargingProfiles ?? request.chargingProfile;
    const [period] = [profile.chargingSchedule].flat()[0].chargingSchedulePeriod;
    if (profile.chargingProfilePurpose === 'TxProfile' && profile.transactionId !== transactionId) return { status: 'Rejected' };
    watts[profile.chargingProfilePurpose] = period.setpoint ?? period.limit;
    return accepted;
  },
};
client.handle(({ method, params }) => (answers[method] ?? (() => fail(`unexpected ${method}`)))(params));

async function stay() {
  await client.connect();
  await call('BootNotification', old
    ? { chargePointVendor: 'Test', chargePointModel: 'A' }
    : { reason: 'PowerUp', chargingStation: { vendorName: 'Test', model: 'A' } });
  await status('Available');
  await call('Heartbeat', {});
  await call('DataTransfer', { vendorId: 'test' });
  await status('Preparing');
  const idToken = { idToken: tag, type: 'ISO14443' };
  const response = await call('Authorize', old ? { idTag: tag } : { idToken });
  if ((response.idTagInfo ?? response.idTokenInfo).status !== 'Accepted') fail('not authorised');
  if (old) {
    ({ transactionId } = await call('StartTransaction', { connectorId: 1, idTag: tag, meterStart: 0, timestamp: now() }));
    await status('Charging');
  } else {
    transactionId = 'stay-1';
    await event('Started', 'Authorized', 'EVConnected', { idToken, evse: { id: 1, connectorId: 1 } });
    await call('NotifyEVChargingNeeds', { evseId: 1, chargingNeeds: {
      requestedEnergyTransfer: version === '2.1' ? 'DC_BPT' : 'DC',
      departureTime: new Date(Date.now() + 1800e3).toISOString(),
      dcChargingParameters: { evMaxCurrent: 500, evMaxVoltage: 800, stateOfCharge: 40, fullSoC: 90 },
    } });
  }
  const timer = setInterval(meter, 1000);
  await new Promise(resolve => process.stdin.on('end', resolve).resume());
  clearInterval(timer);
  const ended = old
    ? call('StopTransaction', { transactionId, idTag: tag, meterStop: 900, timestamp: now() })
    : event('Ended', 'EVDeparted', 'Idle');
  transactionId = undefined;
  await ended;
  await status('Available');
  process.exit(0);
}
stay().catch(fail);
