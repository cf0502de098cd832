// The shapes that the modules share, for the type checker alone. Most are the API's.

/**
 * @typedef {object} Reading
 * @property {string} name
 * @property {string} type
 * @property {any} value
 * @property {"good" | "uncertain" | "bad"} quality
 * @property {string} timestamp
 * @property {boolean} writable
 * @property {boolean} forceable
 * @property {boolean} forced
 * @property {boolean} recorded
 * @property {boolean} [momentary]
 * @property {string} [reason]
 * @property {string} [cause]
 * @property {number[]} [bad_elements]
 * @property {number} [min]
 * @property {number} [max]
 * @property {string} [unit]
 * @property {string} [description]
 * @property {string} [modbus]
 */

/**
 * A variable's name, and what is given each of its readings, or null while there is none.
 * @typedef {[string, (reading: Reading | null) => void]} Watcher
 */

/**
 * What a view is given. `again` draws it anew, and `signal` aborts when it is replaced.
 * @typedef {{ parameters: URLSearchParams, watchers: Watcher[], again: () => void, signal: AbortSignal }} Context
 */

/**
 * `shown` is called once it is in the page, with the box that the inspector had before a reload.
 * @typedef {{ content: Child, shown?: (inspected: string | null) => void }} View
 */

/** @typedef {Node | string | number | false | null | undefined | ArrayLike<any>} Child */
/** @typedef {Record<string, string | number | boolean | undefined | ((event: any) => unknown)>} Attributes */

/**
 * @typedef {object} Status
 * @property {string} name
 * @property {string} version
 * @property {string} state
 * @property {string | null} fault
 * @property {number} uptime_seconds
 * @property {number} variables
 * @property {number} forces
 * @property {number} alarms_standing
 * @property {number} alarms_severity
 * @property {number} alarms_shelved
 * @property {number} alarms_unacked
 * @property {number} alarms_blind
 * @property {number} devices_offline
 * @property {Record<string, string>} store_errors
 * @property {Mqtt | null} mqtt
 * @property {{ name: string, cycle_ms: number | null, mean_scan_ms: number, scans: number, overruns: number }[]} tasks
 */

/**
 * @typedef {object} Mqtt
 * @property {string} state
 * @property {string} broker
 * @property {string | null} last_error
 * @property {string} last_error_at
 * @property {number} delivered
 * @property {number} spooled
 * @property {number} dropped
 */

/**
 * @typedef {object} Device
 * @property {string} name
 * @property {string} [group]
 * @property {string} state
 * @property {string} address
 * @property {number | null} unit_id
 * @property {number} requests
 * @property {number} errors
 * @property {string | null} last_error
 * @property {string} last_error_at
 * @property {Record<string, string>} bad_tags
 */

/**
 * @typedef {object} Alarm
 * @property {string} name
 * @property {string} state
 * @property {boolean} active
 * @property {boolean} acked
 * @property {boolean} shelved
 * @property {boolean} blind
 * @property {string | null} level
 * @property {number} severity
 * @property {string} message
 * @property {string | null} raised
 * @property {string | null} shelved_until
 * @property {any} value
 * @property {string | null} user
 * @property {string | null} comment
 * @property {string | null} group
 */

/** @typedef {{ name: string | null, device: boolean, quality: string, reason: string, count: number, values: string[] }} Cause */
/** @typedef {{ bad: number, uncertain: number, causes: Cause[] }} Causes */
/** @typedef {{ name: string, value: any, by: string, since: string }} Force */

/** @typedef {{ name: string, label: string, wire: string | null, is_computed: boolean }} Pin */
/** @typedef {{ from: string, to: string, source: string, target: string, previous: boolean }} Wire */

/**
 * @typedef {object} GraphNode
 * @property {string} name
 * @property {string} label
 * @property {string} kind
 * @property {string} type
 * @property {string | null} [description]
 * @property {string | null} [doc]
 * @property {boolean} [opens]
 * @property {boolean} [has_code]
 * @property {Pin[]} inputs
 * @property {Pin[]} outputs
 * @property {string[]} [steps]
 */

/**
 * @typedef {object} Graph
 * @property {string} scope
 * @property {string | null} group
 * @property {string | null} focus
 * @property {number} total
 * @property {GraphNode[]} nodes
 * @property {Wire[]} wires
 * @property {Wire[]} links
 */

/**
 * A pin, a tag or a variable in a box. `from` and `to` are the wires that it has as labels.
 * @typedef {object} Row
 * @property {string} name
 * @property {string} label
 * @property {boolean} isOutput
 * @property {string | null} expression
 * @property {Wire[]} from
 * @property {Wire[]} to
 * @property {number} y
 */

/** @typedef {{ node: GraphNode, rows: Row[], x: number, y: number, width: number, height: number }} Box */
/** @typedef {{ wire: Wire, from: Box, to: Box, fromRow: Row, toRow: Row }} Edge */

/**
 * A box in a column, or the room for a wire that passes through. Its `place` counts from the top.
 * @typedef {{ box: Box | null, height: number, y: number, place: number, before: Segment[], after: Segment[] }} Slot
 */

/**
 * A wire from one column to the next, with the height at which it meets each slot.
 * @typedef {{ source: string, left: Slot, right: Slot, leftY: number, rightY: number }} Segment
 */

/**
 * @typedef {object} Code
 * @property {string} type
 * @property {string} place
 * @property {string} doc
 * @property {{ text: string, comment?: boolean, variable?: string, bit?: number, block?: string }[]} pieces
 * @property {{ name: string, initial: boolean, actions: string[] }[]} steps
 * @property {{ from: string[], to: string[], condition: string }[]} transitions
 */

/**
 * Seconds since 1970, and a number that is null while it is bad. `exact` has all its digits.
 * @typedef {{ time: number, value: number | null, exact: string, quality: string }} Point
 */
