"""The usual names of the columns that are not tests, and of the rows that are not parts."""

from __future__ import annotations

import functools
import re
from enum import Enum, auto

from station.files.headings import Heading, fold


class Role(Enum):
    """What a column holds. The value is its name in a message."""

    TEST = "a test"
    ID = "an id"
    LOT = "a lot"
    WAFER = "a wafer"
    HOLDER = "a reel, tray or sheet"
    X = "an X position"
    Y = "a Y position"
    SITE = "a site"
    BIN = "a bin"
    VERDICT = "a verdict"
    COUNT = "a count"
    LIFE = "a lifetime"
    FATE = "a part's fate"
    TIME = "a time"
    OTHER = "a record of the testing"
    # The rest mean something only in a table with a row for each test.
    NAME = "a test's name"
    NUMBER = "a test's number"
    VALUE = "a reading"
    UNIT = "a unit"
    LOW = "a low limit"
    HIGH = "a high limit"
    CONDITION = "a condition"


class Label(Enum):
    """What a row holds, if it is not a part."""

    NAME = auto()
    NUMBER = auto()
    UNIT = auto()
    LOW = auto()
    HIGH = auto()
    BOUNDS = auto()
    MIN = auto()
    MAX = auto()
    NOMINAL = auto()
    CONDITION = auto()
    AVERAGE = auto()
    SUMMARY = auto()
    LOT = auto()
    WAFER = auto()


_NO = "(?:id|no|nr|num|number|#|name|code|номер|号|號|番号)"
_PART = (
    "(?:part|unit|device|dut|sample|specimen|item|chip|die|board|row|component|module|pcb|cell|uut)"
)
_LIMIT = "(?:(?:spec|specification|test|tol|tolerance)?(?:limits?|lim)|spec|specification|tol|tolerance|bound)"
_LOW = (
    f"(?:lower|low|lo|l|min|minimum){_LIMIT}|{_LIMIT}(?:l|lo|low|lower|min)|lsl|ltl|ll|lowl|llm|lower"
    "|(?:规格|規格)?下限[值値]?|untergrenze|ugw|utg|нижнийпредел|нижняяграница"
)
_HIGH = (
    f"(?:upper|up|high|hi|u|h|max|maximum){_LIMIT}|{_LIMIT}(?:u|h|up|hi|high|upper|max)|usl|utl|htl|hsl|ul|hl|highl|hlm|upper"
    "|(?:规格|規格)?上限[值値]?|obergrenze|ogw|otg|верхнийпредел|верхняяграница"
)
_MIN = "min|minimum|minval(?:ue)?|最小[值値]?|мин|минимум"
_MAX = "max|maximum|maxval(?:ue)?|最大[值値]?|макс|максимум"
_UNIT = "units?|uom|unitofmeasure(?:ment)?|einheit|单位|単位|單位|едизм|единица(?:измерения)?"
_LOT = f"(?:datalogfor)?(?:lot|batch|charge|los){_NO}?|партия|批号|批次号?|ロット(?:no|番号)?"
_WAFER = f"wafer{_NO}?|片号|晶圆号?|ウェハ(?:no|番号)?|пластина"
_NAME = "(?:test|param|parameter|measurement|step)(?:name|item|txt|text|description)|testparameter|测试项目?|試験項目|測定項目"
_NUMBER = "tests?(?:id|no|nr|num|number|#)|tnum"
_CONDITION = r"(?:test|ambient|chuck)?(?:temp|temperature|conditions?|cond)\d*|bias\d*|corner|条件\d*|温度|температура"
_SERIAL = (
    f"{_PART}?(?:uid|serial|ser|sn|s/n|barcode|ecid){_NO}?|seriennummer|(?:серийный|заводской|зав)(?:номер|no)"
    "|序列号|シリアル(?:no|番号)?|製造番号|条码"
)
_ID = f"{_PART}?id{_NO}?|pid|(?:unit|dut|sample|specimen|chip|die|board|uut){_NO}?|编号|样品编?号|試料(?:no|番号)"
_COUNTER = (
    rf"(?:row|seq|sequence)?(?:no|nr|num|number|index|#){_NO}?|nou|seq|номер\w*|no[пп/]+|序号|番号"
)
_TYPE = "(?:part|device|item|component|module|pcb|cell)(?:no|nr|num|number|index|#)?"
_SPAN = "(?:hours?|hrs?|time|cycles?|days?|weeks?|months?|years?|minutes|operations)"
FAILURE_MODE = "(?:fail(?:ed|ing|ure)?|reject|defect)(?:mode|item|test|code|reason|step)s?|defect"
_ROLES = {
    Role.LOT: _LOT,
    Role.WAFER: _WAFER,
    Role.HOLDER: f"(?:reel|tray|panel|strip|tube|sublot|sheet|box|bag|carton|cassette|substrate|subsite|cavity){_NO}?|datecode",
    Role.X: "(?:die|chip|wafer|loc|pos|coord)?x(?:coord|coordinate|pos|position|loc|index|adr|addr|座標|坐标)?|(?:die)?col(?:umn)?",
    Role.Y: "(?:die|chip|wafer|loc|pos|coord)?y(?:coord|coordinate|pos|position|loc|index|adr|addr|座標|坐标)?|(?:die)?row",
    Role.SITE: f"(?:test)?site{_NO}?",
    Role.BIN: f"(?:hard|soft|hardware|software|hw|sw|h|s|final)?bin{_NO}?",
    Role.VERDICT: "passfg|pass/?fail|p/?f|ok/?ng|pass(?:ed)?|(?:test|final|overall|dut)?(?:result|status|verdict)|dutpass|judge?(?:ment)?|判定|结果|結果|ergebnis|результат",
    Role.COUNT: "counts?|qty|quantity|pcs|(?:numberof|noof|n)(?:parts|units|pieces)|anzahl|количество|колво|数量|個数",
    Role.LIFE: f"{_SPAN}(?:to|until|before|at|of)fail(?:ure)?|fail(?:ure)?{_SPAN}|(?:life|lifetime|survival|ttf){_SPAN}?h?|lebensdauer|наработка.*|寿命",
    Role.FATE: f"censor(?:ed|ing)?(?:indicator)?|event|fail(?:ed|ure)?|{FAILURE_MODE}|rejects?|rejected|scrap|state|withdrawn|suspended|survived|отказ",
    Role.TIME: f"(?:elapsed|stress|aging|ageing|burnin)?{_SPAN}h?|read(?:point|out)|age|время|часы|时间|時間",
    Role.NAME: f"{_NAME}|test|param|parameter|measurement|characteristic|variable|项目|項目|параметр",
    Role.NUMBER: _NUMBER,
    Role.OTHER: f"(?:position|pos|slot|socket|head|station|tester|fixture|touchdown){_NO}?|operator|user|(?:test|start|end)?(?:date|timestamp|datetime|date/time)"
    "|(?:t|test|index|start|end)time|testt|numtests?|(?:retests?|attempt|run|insertion)(?:no|num|number|count|#)?|日期|日付|日時|测试时间|comments?|notes?|remarks?|lot(?:size|qty)",
    Role.VALUE: "(?:measured|meas|test)?(?:value|val|reading)|measured|meas|messwert|значение|测量值|测试值|測定値",
    Role.UNIT: _UNIT,
    Role.LOW: f"{_LOW}|{_MIN}|low|lo",
    Role.HIGH: f"{_HIGH}|{_MAX}|high|hi",
    Role.CONDITION: f"{_CONDITION}|pin(?:name)?|channel",
    Role.ID: f"{_SERIAL}|{_ID}|{_COUNTER}|{_TYPE}",
}
_LABELS = {
    Label.NAME: f"{_NAME}|parameter",
    Label.NUMBER: _NUMBER,
    Label.UNIT: _UNIT,
    Label.LOW: f"{_LOW}|low|lo",
    Label.HIGH: f"{_HIGH}|high|hi",
    Label.BOUNDS: f"{_LIMIT}|specs|规格|規格",
    Label.MIN: _MIN,
    Label.MAX: _MAX,
    Label.NOMINAL: "nominal|nom|nominalvalue|target|soll|sollwert|номинал",
    Label.CONDITION: f"{_CONDITION}|force|typ|typical|delay|patterns?",
    Label.AVERAGE: "mean|average|avg|ave|median|std|stdev|stddev|standarddeviation|sd|sigma|mittelwert|среднее|ско|平均[值値]?|标准差|標準偏差",
    Label.SUMMARY: r"(?:sub|grand)?totals?|sum|summe|итого|всего|合计|合計|count|range|var|variance|cv|cpk?|ppk?|yield|pass(?:ed)?|fail(?:ed|s|ures)?"
    r"|(?:pass|fail)(?:count|rate)|(?:mean|avg)?\dsigma",
    Label.LOT: _LOT,
    Label.WAFER: _WAFER,
}
_ROLE, _LABEL = (
    re.compile("|".join(f"(?P<{kind.name}>{names})" for kind, names in table.items()))
    for table in (_ROLES, _LABELS)
)
_TRUST = [re.compile(names) for names in (_SERIAL, _ID, _COUNTER, _TYPE)]
SERIAL, NAMED_ID, COUNTER, TYPE_OR_ID = range(4)
ALSO_WORDS = frozenset(
    ["low", "lo", "high", "hi", "lower", "upper", "min", "max", "minimum", "maximum", "nom", "nominal", "typ", "typical", "pass", "passed", "fail", "failed", "average", "median", "std"]
)  # fmt: skip
"""Labels that a column of categories may hold as well."""
HINTS = ("bias", "cond", "lim", "spec ", "sigma", "gold", "lot", "wafer", "temp", "条件")
"""Parts of the labels that have a digit in them."""
PASSES = frozenset(["pass", "passed", "p", "ok", "good", "go", "accept", "accepted", "io", "合格", "良", "良品", "годен", "○", "✓", "✔"])  # fmt: skip
FAILS = frozenset(["fail", "failed", "f", "ng", "nok", "bad", "nogo", "reject", "rejected", "nio", "不合格", "不良", "брак", "scrap", "×", "✗", "✘"])  # fmt: skip
NO_IDS = frozenset(["noread", "noscan", "unknown", "none", "null", "n/a", "na", "noserial", "nosn"])
RETEST = re.compile(
    r"re[-_ ]?(test|screen|probe)|(?<![a-z])rt\d+(?![a-z])|复测|再測定|再検査", re.IGNORECASE
)


def squeezed(text: str) -> str:
    """Without case, spaces or punctuation: `No.U` is `nou`."""
    return re.sub(r"[^\w#/○×✓✔✗✘]", "", fold(text[:100]))


def role_of(heading: Heading) -> Role:
    """What its name alone suggests."""
    match = _ROLE.fullmatch(squeezed(heading.stem))
    if match:
        return Role[match.lastgroup or ""]
    label = label_of(heading.text) if " (" in heading.name else None
    return Role[label.name] if label in (Label.LOW, Label.HIGH) and label else Role.TEST


def trust_as_id(heading: Heading) -> int | None:
    """From SERIAL, which names one part for good, to TYPE_OR_ID, which may name a whole type."""
    name = squeezed(heading.stem)
    return next((rank for rank, names in enumerate(_TRUST) if names.fullmatch(name)), None)


@functools.lru_cache(maxsize=4096)
def label_of(cell: str) -> Label | None:
    name = squeezed(Heading.of(cell).name).lstrip("#")
    # As in `Upper limit (USL)`.
    match = _LABEL.fullmatch(name) or _LABEL.fullmatch(squeezed(cell.partition(" (")[0]))
    return Label[match.lastgroup or ""] if match else None


def is_a_type(rows: int, distinct: int) -> bool:
    """Whether `Part No` names what the parts are. Nobody tests each part ten times, or only one part thrice."""
    return rows > 10 * distinct or (distinct == 1 and rows > 2)
