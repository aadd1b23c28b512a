// A shop with roles. A token's `role` claim is "staff" or "manager"; anyone else is a customer.
//
//   products/ID   { name, price, cost }   cost is for managers only
//   orders/ID     { customer, product, quantity, unitPrice, status }

const { collection } = require('larchdb');

const isStaff = '["staff", "manager"].includes(admin.claims?.role)';
const isManager = 'admin.claims?.role === "manager"';
const isProduct =
  'typeof newData.name == "string" && Number.isInteger(newData.price) && newData.price >= 0';

/** @type {(before: string, after: string) => string} */
const moves = (before, after) => `(data.status === "${before}" && newData.status === "${after}")`;

/** @type {import('larchdb').Rules} */
module.exports = {
  // Record rules see the whole record however deep a write lands, and a remove is no exception.
  products: collection({
    read: true,
    create: `${isStaff} && ${isProduct}`,
    update: `${isStaff} && ${isProduct}`,
    delete: isManager,
    fields: { cost: { read: isManager, write: isManager } },
  }),

  orders: collection(
    {
      read: `data.customer === admin.uid || ${isStaff}`,
      create: `newData.customer === admin.uid && newData.status === "placed"
        && Number.isInteger(newData.quantity) && newData.quantity > 0
        && typeof newData.product == "string"
        && newData.unitPrice === root.products[newData.product].price
        && Object.keys(newData).length == 5`,
      // Only the status ever changes.
      update: `["customer", "product", "quantity", "unitPrice"].every((name) => newData[name] === data[name])
        && Object.keys(newData).length == 5
        && ((data.customer === admin.uid && ${moves('placed', 'cancelled')})
          || (${isStaff} && (${moves('placed', 'shipped')} || ${moves('shipped', 'delivered')})))`,
      delete: isManager,
    },
    { index: ['customer'] },
  ),
};
