// Printable ASCII in 5 by 8 dots. A glyph is its rows from the top, each one digit in base 32 with the left dot highest.

export const GLYPH = { width: 5, height: 8 } as const;

const SHAPES = [
  '00000000 44444040 aaa00000 aavavaa0 4fke5u40 op248j30 cik8lid0 44800000', //  !"#$%&'
  '24888420 84222480 04lel400 044v4400 00000448 000v0000 00000cc0 11248gg0', // ()*+,-./
  'ehjlphe0 4c4444e0 eh1248v0 eh161he0 26aiv220 vgu11he0 68guhhe0 v1248880', // 01234567
  'ehhehhe0 ehhf12c0 0cc0cc00 0cc0cc48 248g8420 00v0v000 84212480 eh124040', // 89:;<=>?
  'ehnlnge0 ehhvhhh0 uhhuhhu0 ehggghe0 uhhhhhu0 vgguggv0 vgguggg0 ehgnhhf0', // @ABCDEFG
  'hhhvhhh0 e44444e0 72222ic0 hikokih0 ggggggv0 hrllhhh0 hhpljhh0 ehhhhhe0', // HIJKLMNO
  'uhhuggg0 ehhhlid0 uhhukih0 fgge11u0 v4444440 hhhhhhe0 hhhhha40 hhhllla0', // PQRSTUVW
  'hha4ahh0 hha44440 v1248gv0 e88888e0 gg842110 e22222e0 4ah00000 0000000v', // XYZ[\]^_
  '84200000 00e1fhf0 gguhhhu0 00egghe0 11fhhhf0 00ehvge0 698s8880 00fhhf1e', // `abcdefg
  'gguhhhh0 40c444e0 206222ic ggikoki0 c44444e0 00qllll0 00uhhhh0 00ehhhe0', // hijklmno
  '00uhhugg 00fhhf11 00mpggg0 00fge1u0 88s88960 00hhhjd0 00hhha40 00hhlla0', // pqrstuvw
  '00ha4ah0 00hhhf1e 00v248v0 34484430 44444440 o44244o0 008l2000', // xyz{|}~
].flatMap((line) => line.split(' '));

/** Letters that are not another with an accent, and common signs. Rows as above. */
// prettier-ignore
const EXTRA: Partial<Record<string, string>> = {
  '°': 'ciic0000', '–': '000v0000', '—': '000v0000', '×': '0ha4ah00', '±': '44v440v0', '·': '000cc000',
  '€': '78u8u870', '£': '698s89m0', '‘': '44800000', '’': '44800000', '“': 'aaa00000', '”': 'aaa00000',
  'Æ': 'fkkvkkn0', 'æ': '00q5fkb0', 'Ø': 'djlllpm0', 'ø': '01ejlpeg', 'Œ': 'fkknkkf0', 'œ': '00alnkb0',
  'ß': 'ciikihm0', 'ẞ': 'uiikhhm0', 'Ł': '88aco8f0', 'ł': 'c46c44e0', 'Đ': 'e99t99e0', 'Ð': 'e99t99e0',
  'đ': '272eiie0', 'ð': 'a4a1fhe0', 'Þ': 'guhhugg0', 'þ': 'gguhhugg', 'ı': '00c444e0', 'Ħ': 'avaeaaa0',
  'ħ': '8s8e9990', 'μ': '00hhhjtg',
};
const UNKNOWN = 'vhhhhhv0';

const rowsByShape = new Map<string, readonly number[]>();

/** The rows of a character, as bits. One that the font lacks is a box. */
export function glyphOf(character: string): readonly number[] {
  const shape = SHAPES[character.charCodeAt(0) - 32] ?? EXTRA[character] ?? UNKNOWN;
  const rows = rowsByShape.get(shape) ?? Array.from(shape, (digit) => parseInt(digit, 32));
  rowsByShape.set(shape, rows);
  return rows;
}
